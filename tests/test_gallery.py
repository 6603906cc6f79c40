"""The gallery shows every config, and its page is the one that its command writes."""

import pytest
from PIL import Image

import hjbpi
from reproduce.experiments import ROOT
from reproduce.gallery import __main__ as command
from reproduce.gallery.exhibits import EXHIBITS, PAGE, PICTURES, compose_page


def test_no_config_is_left_out():
    configs = {path.stem for path in ROOT.glob("configs/*.yaml")}
    assert set(EXHIBITS) == configs
    assert {path.stem for path in PICTURES.iterdir()} == configs | {"swing_up"}
    assert max(path.stat().st_size for path in PICTURES.iterdir()) < 50_000


def test_the_page_is_current():
    assert PAGE.read_text("utf-8") == compose_page(), "Run `make gallery`."


def test_the_command_draws_the_chosen_configs(tmp_path, monkeypatch):
    coarse = hjbpi.load_config(
        ROOT / "configs/pendulum.yaml", ["grid.theta.points=60", "grid.omega.points=61"]
    )
    (tmp_path / "configs").mkdir()
    (tmp_path / "configs/pendulum.yaml").write_text(coarse.to_yaml(), "utf-8")
    for name, path in {"ROOT": tmp_path, "PAGE": tmp_path / "page.md", "PICTURES": tmp_path}.items():
        monkeypatch.setattr(command, name, path)
    command.main(["pendulum"])
    assert (tmp_path / "page.md").read_text("utf-8") == compose_page()
    for name in ("pendulum.png", "swing_up.png"):
        with Image.open(tmp_path / name) as picture:
            assert len(picture.getcolors()) > 50
    with pytest.raises(SystemExit, match="no pendulm"):
        command.main(["pendulm"])
