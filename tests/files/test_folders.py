"""Files that make a stack: which number is what, and in which order they are taken."""

import itertools
import uuid
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from support import focal_stack

import napari_liftbreg as lb
from napari_liftbreg._cli import main
from napari_liftbreg._files.reading import common, open_image, read_image

STACK = focal_stack(sharp=1)


def write(names, images=None):
    """Write files into a folder. By default each is filled with its number in `names`."""
    paths = [Path("a", name) for name in names]
    for k, path in enumerate(paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(np.full((5, 6), k, "u1") if images is None else images[k]).save(path)
    return paths


def grid(template, *counts):
    numbers = itertools.product(*(range(1, count + 1) for count in counts))
    return [template.format(*one) for one in numbers]


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        (grid("s{}.png", 11), {"z": 11}),
        (grid("B02_T1F1A0{0}Z{1:02}C0{0}.png", 2, 3), {"c": 2, "z": 3}),
        (grid("cell_w{}_z{}.png", 2, 3), {"c": 2, "z": 3}),
        (grid("img{}_ch{}.png", 3, 2), {"z": 3, "c": 2}),
        (grid("view{}_slice{}.png", 2, 3), {"view": 2, "z": 3}),
        (grid("well{}_t{}_z{}.png", 2, 2, 3), {"well": 2, "t": 2, "z": 3}),
        (grid("B0{}_s{}_z{}.png", 2, 2, 3), {"series": 2, "series 1": 2, "z": 3}),
        (grid("r1c{}z{}-ch{}.png", 2, 3, 2), {"column": 2, "z": 3, "c": 2}),
        ([f"{9 - k}_z{k // 2}_c{k % 2}.png" for k in range(6)], {"z": 3, "c": 2}),
        ([f"z{z}.png" for z in (-2, -1, 0, 1, 2)], {"z": 5}),
        ([f"at_{z}mm.png" for z in (0.75, 1, 1.25, 1.5)], {"z": 4}),
        ([f"z{z}.png" for z in ("0,0", "0,5", "1,0", "1,5")], {"z": 4}),
        ([f"at {z} mm.png" for z in ("0,75", "1", "1,25", "1,5")], {"z": 4}),
        (grid("scan-{}.png", 3), {"z": 3}),
        ([f"cell_{c}nm.png" for c in (405, 488, 561)], {"c": 3}),
        ([f"cell_{z}nm.png" for z in (400, 600, 800)], {"z": 3}),
        (grid("scan1.{}.png", 11), {"z": 11}),
        ([f"IMG_{k}_12{k}{k * k}.png" for k in range(4)], {"z": 4}),
        (grid("img_{:09}_Default_000.tif", 3), {"t": 3}),
        (grid("img_{:09}_Cy{}_{:03}.tif", 2, 2, 3), {"t": 2, "c": 2, "z": 3}),
        ([f"IMG_{k:04}.png" for k in (9998, 9999, 1, 2)], {"z": 4}),
        ([f"IMG_2024030{t}.png" for t in ("1_235956", "1_235958", "2_000001")], {"z": 3}),
        ([f"2024-03-01 10.{t}.png" for t in ("15.56", "15.58", "16.01", "16.07")], {"z": 4}),
        ([f"a-20240301-1015{t}.png" for t in ("56.25", "56.5", "59.125")], {"z": 3}),
        ([f"a_20240301_1015{t}_{k}.png" for k, t in enumerate((11, 11, 12, 19))], {"z": 4}),
        ([f"20240301_1015{t}_ch{c}.png" for t in (11, 12, 19) for c in (1, 2)], {"z": 3, "c": 2}),
    ],
)
def test_the_numbers_in_names_are_told_apart(names, axes):
    paths = write(names)
    for given in ("a", sorted(paths)):
        source = open_image(given, "stack")
        found = dict(zip(source.geometry.axis_labels[:-2], source.shape, strict=False))
        assert found == axes
        data = source.data[..., 0, 0].transpose([list(found).index(label) for label in axes])
        assert data.ravel().tolist() == list(range(len(names)))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (grid("z{}_c{}.png", 3, 2)[:-1], r"1 of 6 .* such as z3 c2.*'z' from 1 to 3"),
        (grid("img_{}_{}.png", 2, 3), r"not clear which.*'img' from 1 to 2.*from 1 to 3"),
        (grid("img_{}_{}.png", 2, 5)[1:], "1 of 10 combinations"),
        (grid("dapi{}.png", 3) + grid("gfp{}.png", 3), r"dapi1\.png.*gfp1\.png"),
    ],
)
def test_names_that_are_no_one_stack_are_refused(names, message):
    paths = write(names)
    for given in ("a", paths):
        with pytest.raises(ValueError, match=message):
            open_image(given, "stack")


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["z1.png", "z2.png", "z4.png"], "gaps"),
        ([f"a_20240301_10151{k}_{k}.png" for k in (1, 2, 4)], "gaps"),
        (grid("a_Series00{}_ch0{}.png", 3, 2), "count the slices"),
        (grid("a_w{}_s{}.png", 2, 3), "count the slices"),
        (grid("plate_A0{}_ch{}.png", 3, 2), "count the slices. If it counts wells"),
        (grid("plate_C0{}_z{}.png", 2, 3), "count the channels. If it counts wells"),
        (["z1.jpg", "z2.jpg", "z3.jpeg"], r"and not z3\.jpeg"),
        (["a.png", "a (1).png", "a (2).png"], r"and not a\.png"),
    ],
)
def test_a_doubtful_arrangement_gets_a_warning(names, message):
    write(names)
    with pytest.warns(lb.LiftBregWarning, match=message):
        open_image("a", "stack")


@pytest.mark.parametrize("other", ["overview.png", "z2.jpg"])
def test_a_file_that_is_left_out_is_in_the_report(other, capsys):
    write([*grid("z{}.png", 5), other], [*STACK, STACK[0]])
    line = f"The 5 files like z1.png are the stack, and not {other}."
    assert line in lb.focus("a", steps=1).settings["report"]
    assert main(["focus", "a", "--steps", "1", "-o", "b.npy"]) == 0
    assert capsys.readouterr().err.count(line) == 1


def test_positions_alone_are_the_slices_of_a_focal_stack():
    write(grid("pos_{}.png", 5), STACK)
    with pytest.warns(lb.LiftBregWarning, match="taken to be those of the focus"):
        space = lb.focus("a", steps=1)
    np.testing.assert_array_equal(space.result, lb.focus(STACK, steps=1).result)
    np.testing.assert_allclose(space.fuse("a"), space.fused, atol=1e-3)


@pytest.mark.parametrize("template", ["well{}.png", "stack_c_{}.png"])
def test_other_axes_are_slices_only_on_request(template):
    write(grid(template, 5), STACK)
    with pytest.raises(ValueError, match=r"Its axes are \w+, y, x.*give z_axis"):
        lb.focus("a")
    expected = lb.focus(STACK, steps=1).result
    np.testing.assert_array_equal(lb.focus("a", z_axis=0, steps=1).result, expected)


def test_listed_files_keep_their_positions(capsys):
    names, z = ["near.png", "sharp.png", "b.png", "far.png", "a.png"], [0, 5, 6, 8, 9]
    paths = write(names, STACK)
    space = lb.focus(paths, z=z, steps=2)
    np.testing.assert_array_equal(space.result, lb.focus(STACK, z=z, steps=2).result)
    np.testing.assert_allclose(space.fuse(paths), space.fused, atol=1e-3)
    assert f"in the order of the list: {', '.join(names)}" in space.settings["report"][0]
    flags = "--z", "0,5,6,8,9", "--steps", "2", "-o", "b.npy"
    assert main(["focus", *map(str, paths), *flags]) == 0
    np.testing.assert_array_equal(np.load("b.npy"), space.result)
    assert capsys.readouterr().err.count("in the order of the list") == 1
    with pytest.warns(lb.LiftBregWarning, match="sorted by their names"):
        open_image(paths, "stack")


def test_a_list_in_a_shells_order_is_kept_with_a_warning():
    paths = sorted(write(grid("s{}.png", 10)))
    with pytest.warns(lb.LiftBregWarning, match="10 before 2"):
        source = open_image(paths, "stack", z=range(10))
    assert source.data[:3, 0, 0].tolist() == [0, 9, 1]


def test_listed_files_of_two_channels_keep_their_positions():
    paths = write(grid("z{}_c{}.png", 3, 2))[::-1]
    assert open_image(paths, "stack", z=[0, 1, 2]).data[..., 0, 0].tolist()[0] == [4, 5]


@pytest.mark.parametrize("settings", [{}, {"keep": "result"}])
def test_denoising_reports_the_order_too(settings):
    write(grid("t{}.png", 5), STACK)
    report = lb.denoise("a", weight=1, steps=1, **settings).settings["report"]
    assert report.count("Files: 5 from t1.png to t5.png; t is 't' from 1 to 5 (5 values).") == 1


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize(("tag", "stored_turns"), [(3, 0), (6, 0), (3, 2), (6, 1), (8, -1)])
def test_orientation_tags_that_disagree(tag, stored_turns, suffix, is_large, monkeypatch):
    """One slice has a tag, which is either the camera's bad guess or turns its pixels back."""
    monkeypatch.setattr(common, "_MAX_EAGER_BYTES", 0 if is_large else 10**6)
    path = write(grid("s{}." + suffix, 5), STACK)[0]
    if suffix == "tif":
        tags = [(274, "H", 1, tag, True)]
        tifffile.imwrite(path, np.rot90(STACK[0], stored_turns), extratags=tags)
    else:
        exif = Image.Exif()
        exif[274] = tag
        Image.fromarray(np.rot90(STACK[0], stored_turns)).save(path, exif=exif)
    with pytest.warns(lb.LiftBregWarning, match=f"orientation tags of 1 of the 5.*s1.{suffix}"):
        source = open_image("a", "stack")
    np.testing.assert_array_equal(np.asarray(source.data), STACK)


def write_ome_set(names, planes, as_images=False, **options):
    """Write a plane into each file, with the description of all, as Bio-Formats does."""
    Path("a").mkdir(exist_ok=True)
    ids = [f"urn:uuid:{uuid.uuid4()}" for _ in names]
    parts = [
        f'<TiffData FirstZ="{0 if as_images else k}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{name}">{ids[k]}</UUID></TiffData>'
        for k, name in enumerate(names)
    ]
    images = "".join(
        f'<Image ID="Image:{k}"><Pixels ID="Pixels:{k}" DimensionOrder="XYZCT" Type="float" '
        f'SizeX="{planes.shape[2]}" SizeY="{planes.shape[1]}" SizeZ="{len(own)}" SizeC="1" '
        f'SizeT="1">{"".join(own)}</Pixels></Image>'
        for k, own in enumerate([[one] for one in parts] if as_images else [parts])
    )
    for name, own, plane in zip(names, ids, planes, strict=True):
        space = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
        text = f'<?xml version="1.0"?><OME xmlns="{space}" UUID="{own}">{images}</OME>'
        tifffile.imwrite(
            Path("a", name), plane.astype("f4"), description=text, metadata=None, **options
        )
    return [Path("a", name) for name in names]


PLANES = np.random.default_rng(0).integers(0, 99, (2, 3, 5, 6))


def test_each_ome_set_counts_once():
    first, second = (write_ome_set(grid(f"pos{k}_z{{}}.ome.tif", 3), PLANES[k]) for k in (0, 1))
    for given in ("a", first + second, [first[1], second[1]]):
        source = open_image(given, "stack")
        assert source.geometry.axis_labels == ("position", "z", "y", "x")
        np.testing.assert_array_equal(source.data, PLANES)
    for given, z in ((second[::-1], None), (second, [0, 1, 5])):
        np.testing.assert_array_equal(open_image(given, "stack", z).data, PLANES[1])
    with pytest.raises(ValueError, match=r"set of 3 files.*only 2 are listed"):
        open_image(first[:2], "stack")
    with pytest.raises(ValueError, match="another order"):
        open_image(first[::-1], "stack", [0, 1, 5])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_an_ome_set_with_an_image_in_each_file(compression, lazy):
    paths = write_ome_set(grid("s{}.ome.tif", 3), PLANES[0], True, compression=compression)
    np.testing.assert_array_equal(read_image(Path("a"), lazy=lazy).data, PLANES[0])
    np.testing.assert_array_equal(read_image(paths[1], lazy=lazy).data, PLANES[0, 1])
    for given in (Path("a"), paths[1]):
        np.testing.assert_array_equal(read_image(given, "2", lazy).data, PLANES[0, 2])


def test_micro_managers_channels_keep_their_names():
    write([f"img_000000000_{name}_{z:03}.tif" for name in ("DAPI", "GFP") for z in range(3)])
    source = open_image("a", "stack")
    assert source.geometry.axis_labels == ("c", "z", "y", "x")
    assert source.geometry.appearance.channel_names == ("DAPI", "GFP")
    assert source.data[..., 0, 0].tolist() == [[0, 1, 2], [3, 4, 5]]


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_ome_set_is_read_lazily_without_warnings():
    paths = write_ome_set(grid("z{}.ome.tif", 3), PLANES[0])
    np.testing.assert_array_equal(read_image(paths[0], lazy=True).data, PLANES[0])


def test_files_without_numbers_may_be_channels():
    with pytest.warns(lb.LiftBregWarning, match="if they are channels"):
        open_image(write(["DAPI.png", "GFP.png", "RFP.png"]), "image")


def test_a_tiff_is_taken_as_stored_and_says_so():
    tifffile.imwrite("a.tif", STACK[0], extratags=[(274, "H", 1, 6, True)])
    source = open_image("a.tif", "image")
    assert np.array_equal(source.data, STACK[0])
    assert any("orientation tag" in line for line in source.notes)
