"""Light or dark, whatever the desktop has."""

from functools import partial

from PySide6.QtGui import QActionGroup, QColor, QPalette
from PySide6.QtWidgets import QApplication, QMenu

from ui.desktop.preferences import Preferences

# Each is a button's colour and a window's, from which Qt derives the rest; and that behind plots and fields.
THEMES = {
    "System": None,
    "Light": ("#efefef", "#efefef", "#ffffff"),
    "Dark": ("#3a3d41", "#2b2d30", "#1b1c1e"),
}


def add_themes(menu: QMenu, preferences: Preferences) -> None:
    def choose(name: str) -> None:
        preferences["theme"] = name
        apply_theme(name)

    group = QActionGroup(menu)
    chosen = preferences.get("theme", "System")
    for name in THEMES:
        action = menu.addAction(name, partial(choose, name))
        action.setCheckable(True)
        action.setChecked(name == chosen)
        group.addAction(action)
    if THEMES.get(chosen):
        apply_theme(chosen)


def apply_theme(name: str) -> None:
    palette = QPalette()
    role = QPalette.ColorRole
    if colours := THEMES[name]:
        button, window, base = map(QColor, colours)
        palette = QPalette(button, window)
        palette.setColor(role.Base, base)
        palette.setColor(role.AlternateBase, window)
        palette.setColor(role.PlaceholderText, QColor("#8a8d91"))
        palette.setColor(role.Highlight, QColor("#2a72b5"))
        palette.setColor(role.HighlightedText, QColor("white"))
        for text in (role.Text, role.ButtonText, role.WindowText):
            palette.setColor(QPalette.ColorGroup.Disabled, text, QColor("#8a8d91"))
    QApplication.setPalette(palette)
