import numpy as np

from sqda.figures.matrices import precision_grid


def test_the_colours_do_not_jump_at_zero_and_only_zero_is_white():
    matrix = np.array([[1, 1e-3, -1e-3], [1e-3, 1, 0], [-1e-3, 0, 1]])
    (image,) = precision_grid({"SQDA": matrix[None]}, ["a"]).axes[0].images
    colours = image.to_rgba(image.get_array())
    assert np.abs(colours[0, 1] - colours[0, 2]).max() < 0.02
    assert colours[1, 2].tolist() == [1, 1, 1, 1]
    assert colours[0, 1, :3].max() < 0.9
