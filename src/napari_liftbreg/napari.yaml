name: napari-liftbreg
display_name: LiftBreg
visibility: public
categories: ["Image Processing", "Visualization"]
contributions:
  commands:
    - id: napari-liftbreg.denoise
      title: Denoise
      python_name: napari_liftbreg._viewer.widgets.denoise:DenoiseWidget
    - id: napari-liftbreg.stereo
      title: Stereo
      python_name: napari_liftbreg._viewer.widgets.stereo:StereoWidget
    - id: napari-liftbreg.focus
      title: Focus
      python_name: napari_liftbreg._viewer.widgets.focus:FocusWidget
    - id: napari-liftbreg.pebble
      title: Load a focal stack
      python_name: napari_liftbreg._modes.focus.sample:pebble
    - id: napari-liftbreg.surface
      title: Surface projection
      python_name: napari_liftbreg._viewer.widgets.surface:SurfaceWidget
    - id: napari-liftbreg.epithelium
      title: Load a stack of an epithelium
      python_name: napari_liftbreg._modes.surface.sample:epithelium
    - id: napari-liftbreg.cost_volume
      title: Cost volume
      python_name: napari_liftbreg._viewer.widgets.cost_volume:CostVolumeWidget
    - id: napari-liftbreg.inspect
      title: Inspect
      python_name: napari_liftbreg._viewer.inspect.widget:InspectWidget
    - id: napari-liftbreg.read_pfm
      title: Read a PFM image
      python_name: napari_liftbreg._viewer.readers:pfm_reader
    - id: napari-liftbreg.read_store
      title: Read a saved scale space
      python_name: napari_liftbreg._viewer.readers:store_reader
    - id: napari-liftbreg.motorcycle
      title: Load the Motorcycle pair
      python_name: napari_liftbreg._modes.stereo.sample:motorcycle
    - id: napari-liftbreg.discs
      title: Load noisy discs
      python_name: napari_liftbreg._viewer.samples:discs
    - id: napari-liftbreg.micrograph
      title: Load a noisy micrograph
      python_name: napari_liftbreg._viewer.samples:micrograph
    - id: napari-liftbreg.movie
      title: Load a noisy movie
      python_name: napari_liftbreg._viewer.samples:movie
  widgets:
    - command: napari-liftbreg.denoise
      display_name: Denoise
    - command: napari-liftbreg.stereo
      display_name: Stereo
    - command: napari-liftbreg.focus
      display_name: Focus
    - command: napari-liftbreg.surface
      display_name: Surface projection
    - command: napari-liftbreg.cost_volume
      display_name: Cost volume
    - command: napari-liftbreg.inspect
      display_name: Inspect
  menus:
    napari/layers/filter:
      - command: napari-liftbreg.denoise
    napari/layers/register:
      - command: napari-liftbreg.stereo
      - command: napari-liftbreg.focus
      - command: napari-liftbreg.surface
      - command: napari-liftbreg.cost_volume
    napari/layers/measure:
      - command: napari-liftbreg.inspect
  readers:
    - command: napari-liftbreg.read_pfm
      filename_patterns: ["*.pfm", "*.PFM"]
    - command: napari-liftbreg.read_store
      filename_patterns: ["*.zarr", "*.ZARR"]
      accepts_directories: true
  sample_data:
    - command: napari-liftbreg.motorcycle
      key: motorcycle
      display_name: Motorcycle stereo pair
    - command: napari-liftbreg.pebble
      key: pebble
      display_name: Focal stack of a pebble
    - command: napari-liftbreg.epithelium
      key: epithelium
      display_name: Curved epithelium
    - command: napari-liftbreg.discs
      key: discs
      display_name: Noisy discs
    - command: napari-liftbreg.micrograph
      key: micrograph
      display_name: Noisy micrograph
    - command: napari-liftbreg.movie
      key: movie
      display_name: Firing cells
