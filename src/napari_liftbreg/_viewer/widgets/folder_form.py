"""Turning a form into the task of doing the same to a folder."""

import functools
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog

from ..._files.statements import file_of
from ..._images.source import Source
from ..._iteration.request import Request
from ..._runtime.monitor import warn
from ..folder_worker import FolderRules, FolderTask
from .form import ModeForm, RequestMaker

# These options belong to one image, and not to every image of a folder.
_NOT_FOR_FOLDERS = "store", "truth", "truth_scale", "surface"


class FolderForm(ModeForm):
    """A mode's form, which can also be applied to the files of a folder."""

    def _folder_rules(self, keywords: dict[str, Any]) -> FolderRules:
        """Return what is written for each input in a folder, with these keywords."""
        return FolderRules()

    def _folder_request_maker(self, keywords: dict[str, Any]) -> RequestMaker:
        """Return the function that applies the form to the images in a folder."""
        make_request, answers = self._request_maker(keywords), self._questions.answers()

        def checked(sources: list[Source], **own: Any) -> Request:
            request = make_request(sources, **own)
            if doubt := answers.doubt_about(sources[0]):
                warn(doubt)
            return request

        return checked

    def _described(self, keywords: dict[str, Any]) -> list[str]:
        """Return the keywords, and what else the user has entered, in the form's words."""
        entered = [f"“{one.label}” as {one.value}" for one in self._own_fields() if one.value]
        asked = [one for one in self._questions.fields if not one.native.isHidden()]
        answers = [f"{one.label} {one.value}" for one in asked * self.asks_about_axes]
        given = [self._spelled(name, str(value)) for name, value in keywords.items()]
        return [*answers, *entered, *given]

    def _ask_for_folder_task(self, adjusted: dict[str, Any], sharpness: float) -> FolderTask | None:
        """Ask for a folder of images and one for the results. It returns None if that is cancelled.

        `adjusted` and `sharpness` are what the user has changed in the selected run.
        """
        keywords = {n: one for n, one in self._keywords().items() if n not in _NOT_FOR_FOLDERS}
        keywords |= adjusted
        if sharpness and keywords.get("keep") == "result":
            raise ValueError(
                'The selected run is made smoother or sharper, which needs keep="steps". Set '
                "that, or reset the slider."
            )
        make_request = self._folder_request_maker(keywords)
        file = next(map(file_of, self._chosen_layers()), None)
        ask = functools.partial(QFileDialog.getExistingDirectory, self.native)
        folder = ask("The folder with the images", str(file.parent if file else Path.cwd()))
        output = folder and ask("The folder for the results", folder)
        if not output:
            return None
        if Path(output).resolve() == Path(folder).resolve():
            raise ValueError(
                "The results have their images' names. Choose another folder for them."
            )
        rules, described = self._folder_rules(keywords), self._described(keywords)
        return FolderTask(
            self.mode, Path(folder), Path(output), make_request, rules, sharpness, described
        )
