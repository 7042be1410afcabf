"""Speed, memory and accuracy beside the peers. Run `./scripts/benchmark`."""
