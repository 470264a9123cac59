"""The state of placing landmarks on a folder of photos. Every change is saved at once."""

from pathlib import Path

from ..errors import PetError
from ..formats.landmarks import FILE_NAME, Marks, is_photo, pictures_in, read_landmarks, write_landmarks
from .guide import STEPS


class Marking:
    def __init__(self, folder: Path) -> None:
        self.folder, self._file = folder, folder / FILE_NAME
        self.photos = [p.relative_to(folder).as_posix() for p in pictures_in(folder) if is_photo(p, folder)]
        if not self.photos:
            raise PetError(f"{folder} holds no photos. Choose the folder with the JPEG or PNG files.")
        self._all = read_landmarks(self._file) if self._file.exists() else {}
        self.photo = next((n for n, name in enumerate(self.photos) if not self._all.get(name)), 0)
        self.step = 0

    @property
    def path(self) -> Path:
        return self.folder / self.photos[self.photo]

    @property
    def marks(self) -> Marks:
        return self._all.setdefault(self.photos[self.photo], {})

    @property
    def landmark(self) -> str:
        return STEPS[self.step]

    def put(self, position: tuple[float, float] | None) -> None:
        """None says that the landmark is hidden."""
        if position is None:
            self.marks.pop(self.landmark, None)
        else:
            self.marks[self.landmark] = position
        write_landmarks(self._file, {photo: marks for photo, marks in self._all.items() if marks})

    def advance(self, steps: int) -> bool:
        """On to the next photo after the last landmark. False at either end of the work."""
        photo, step = divmod(self.photo * len(STEPS) + self.step + steps, len(STEPS))
        if 0 <= photo < len(self.photos):
            self.photo, self.step = photo, step
        return 0 <= photo < len(self.photos)

    def skip_photos(self, photos: int) -> None:
        self.photo, self.step = (self.photo + photos) % len(self.photos), 0
