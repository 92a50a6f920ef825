from argparse import ArgumentTypeError

import pytest

from opalg.cli import units

VOXEL = {"Z": 0.3, "Y": 0.13, "X": 0.13}


@pytest.mark.parametrize(
    "text",
    [
        *("461nm", "461 nm", "461NM", "461", "461.0nm", "461,0 nm", "4.61e2nm", " 461\u00a0nm\r"),
        *("0.461", ".461um", "0,461um", "0.461 \u00b5m", "0.461\u03bcm", "0.461 microns"),
        *("0.000461mm", "461 nanometres", "４６１ｎｍ", "461\u202fnm"),
    ],
)
def test_every_spelling_of_a_wavelength_gives_the_same_float(text):
    assert units.wavelengths(text) == [0.461]


@pytest.mark.parametrize("text", ["461 520", "461nm,520nm", "461, 520 nm", "0.461,0.52", "461;520"])
def test_a_wavelength_for_each_channel(text):
    assert units.wavelengths(text) == [0.461, 0.52]


@pytest.mark.parametrize(
    "text",
    [
        *("0.3 0.13 0.13", "0,3 0,13 0,13", "0.3,0.13,0.13", "0,3, 0,13, 0,13", "0,3;0,13;0,13"),
        *("0.3x0.13x0.13", "0,3X0,13X0,13", "0.3 × 0.13 × 0.13 µm", "(0.3, 0.13, 0.13)"),
        *("300nm 130nm 130nm", "300x130x130nm", "300nmx130nmx130nm", "0.3um 130 nm 130 nm"),
        *("x=0.13 y=0.13 z=0.3", "xy=130nm, z = 300nm", "z=0.3,yx=0.13", "3e-1 1.3e-1 1.3e-1"),
    ],
)
def test_every_spelling_of_a_voxel_size_gives_the_same_floats(text):
    assert units.voxel_size(text) == VOXEL
    assert all(map(units.is_value, text.split()))


def test_a_voxel_size_may_be_given_in_part():
    assert units.voxel_size("z=300nm") == {"Z": 0.3}
    assert units.voxel_size("0.13") == units.voxel_size("130 130 nm") == {"Y": 0.13, "X": 0.13}


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (units.number, "1,45", 1.45),
        (units.number, "0,450", 0.45),
        (units.number, "1.450", 1.45),
        (units.number, "−2,5E-3", -0.0025),
        (units.refractive_index, "1,512", 1.512),
        (units.refractive_index, "Water", 1.333),
        (units.depth, "500 nm", 0.5),
        (units.depth, "0", 0),
    ],
)
def test_single_values(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "text", "reason"),
    [
        (units.number, "1,450", "ambiguous; write 1.450 or 1450"),
        (units.number, "1_000", "must be a number"),
        (units.number, "nan", "must be a number"),
        (units.number, "1e999", "finite"),
        (units.split, "1,234.5", "ambiguous"),
        (units.split, "1.234,5", "ambiguous"),
        (units.split, "300,130,130", "ambiguous"),
        (units.split, " ", "needs a value"),
        (units.aperture, "14.5", "impossible"),
        (units.refractive_index, "0.9", "from 1 to 2"),
        (units.refractive_index, "honey", "oil"),
        (units.wavelengths, "461um", "check the unit"),
        (units.wavelengths, "0.461nm", "check the unit"),
        (units.wavelengths, "46", "check the unit"),
        (units.wavelengths, "1,064nm", "ambiguous"),
        (units.wavelengths, "461px", "nm, um or mm"),
        (units.wavelengths, "blue", "nm, um or mm"),
        (units.depth, "-1um", "from 0"),
        (units.voxel_size, "300 130 130", "300nm or 300um"),
        (units.voxel_size, "0.13 0.13 0.3", "the order is z y x"),
        (units.voxel_size, "0.3 0.13", "name the axes"),
        (units.voxel_size, "0.3 130nm 0", "impossible"),
        (units.voxel_size, "0.3 130 130nm", "impossible"),
        (units.voxel_size, "1 1 1 1", "Z Y X"),
        (units.voxel_size, "z=1 z=2", "once"),
        (units.voxel_size, "t=1", "once"),
        (units.voxel_size, "z=1 2 2", "once"),
    ],
)
def test_an_ambiguous_or_impossible_value_is_refused_with_the_reason(parse, text, reason):
    with pytest.raises(ArgumentTypeError, match=reason):
        parse(text)


@pytest.mark.parametrize("word", ["in.tif", "001.tif", "x.npy", "-o", "--na", "data/1", ""])
def test_files_and_options_are_not_values(word):
    assert not units.is_value(word)
