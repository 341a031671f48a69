from classcharge.config import Site
from tools.settings_reference import PAGE, Reference


def test_the_page_is_current():
    assert PAGE.read_text(encoding="utf-8") == Reference().page(), "run `make docs`"


def test_every_setting_is_explained():
    sections = Reference().headings
    assert len(sections) >= len(Site.model_fields)
    bare = [
        f"{model.__name__}.{key}"
        for model in sections
        for key, field in model.model_fields.items()
        if not field.description
    ]
    assert bare == []
