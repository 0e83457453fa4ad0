"""Scenes of results that are shown side by side."""

from collections.abc import Sequence
from pathlib import Path

from scanfem.base.errors import InputError
from scanfem.base.view_settings import View
from scanfem.results.summary import load_in_words
from scanfem.view.scene.builder import SceneBuilder
from scanfem.view.scene.scene import Scene


def scenes_of(builders: Sequence[SceneBuilder], view: View) -> list[Scene]:
    """With one colour scale. The view is that of the first; the others are cut in proportion."""
    first, *others = builders
    scenes = [first.scene(view), *(each.scene(_like(first, view, each)) for each in others)]
    if not others:
        return scenes
    if len({scene.label for scene in scenes}) > 1:
        raise InputError("The two results are of different physics: look at each by itself.")
    scales = [scene.scale for scene in scenes]
    return [
        scene._replace(
            scale=scene.scale.spanning(scales),
            title=": ".join(filter(None, [name, scene.title])),
            notes=(*filter(None, [load_in_words(builder.solution.report)]), *scene.notes),
        )
        for builder, name, scene in zip(builders, names_of(builders), scenes, strict=True)
    ]


def names_of(builders: Sequence[SceneBuilder]) -> list[str]:
    """Those of their folders, with their parents' if they are alike."""
    folders = [Path(builder.folder) for builder in builders]
    depth = 1 if len({folder.name for folder in folders}) == len(folders) else 2
    return ["/".join(folder.parts[-depth:]) for folder in folders]


def _like(first: SceneBuilder, view: View, other: SceneBuilder) -> View:
    """The view for the other result, which may lie elsewhere and have fewer hot spots."""
    changes: dict[str, object] = {}
    if (view.hot_spot or 0) > len(other.hot_spots):
        changes["hot_spot"] = None
    if view.clip and view.clip[1] is not None:
        axis, share = view.clip[0], (view.clip[1] - first.offset) / first.size
        changes["clip"] = axis, (other.offset + share * other.size)[axis]
    return view.model_copy(update=changes)
