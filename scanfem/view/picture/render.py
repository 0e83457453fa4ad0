"""Render a scene off screen, with crevices darker so that depth shows."""

import numpy as np
import pyvista as pv
from PIL import Image
from scipy import ndimage

from scanfem.view.picture.actors import add_layers, aim, new_plotter, read_pixels
from scanfem.view.scene.camera import Camera
from scanfem.view.scene.scene import Scene


def render(scene: Scene, camera: Camera) -> np.ndarray:
    """uint8 RGBA (height, width, 4) of `camera.size`, transparent where there is nothing."""
    factor = scene.oversampling
    width, height = (factor * n for n in camera.size)
    plotter = new_plotter(off_screen=True, window_size=[width, height])
    add_layers(plotter.renderer, scene, 1.3 * factor)
    aim(plotter, camera)
    plotter.camera.clipping_range = (1.49 * camera.diagonal, 2.51 * camera.diagonal)
    window = plotter.render_window
    window.Render()
    # pyvista's screenshot and depth functions would each render the scene again.
    rgb = read_pixels(window, (0, 0), (width, height))
    depths = pv.convert_array(np.empty(0, "f4"))
    window.GetZbufferData(0, 0, width - 1, height - 1, depths)
    depth = pv.convert_array(depths).reshape(height, width)[::-1]
    plotter.close()

    alpha = ((depth < 1) | (rgb[..., 0] < 255)).astype(np.uint8) * 255
    if not alpha.any():
        raise RuntimeError("the rendering is blank")
    image = np.array(Image.fromarray(np.dstack([rgb, alpha])).reduce(factor))
    nearest = np.minimum.reduce([depth[i::factor, j::factor] for i, j in np.ndindex((factor,) * 2)])
    image[..., :3] = image[..., :3] * _depth_shading(nearest)[..., np.newaxis]
    return image


def _depth_shading(depth: np.ndarray) -> np.ndarray:
    """The share of light that each pixel keeps: less where it lies behind its surroundings.

    This stands in for ambient occlusion, which is slow in software rendering.
    """
    solid = depth < 1

    def blurred(values: np.ndarray, width: int) -> np.ndarray:
        return ndimage.uniform_filter(ndimage.uniform_filter(values, width), width)

    light = np.ones_like(depth)
    for width, reach, strength in ((9, 0.03, 0.22), (61, 0.10, 0.32)):
        weight = blurred(solid.astype(np.float32), width)
        around = blurred(depth * solid, width) / np.maximum(weight, 1e-6)
        light *= 1 - strength * np.tanh(np.maximum(depth - around, 0) / reach)
    return np.where(solid, light, 1)
