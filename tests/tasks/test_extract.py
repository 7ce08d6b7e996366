import csv
import datetime
import json
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest
from pydantic import BaseModel, Field

from tests.support.own_models import Replies, Says
from tests.support.signs import pdf, printed
from wordsight import Agent, DeclinedError, UsageError, WordsightError
from wordsight.tasks.extract.finding import is_found


def receipt(shop="Corner Bakery", date="14/03/2025", total="1,214.50", made=pdf):
    return made(
        {30: [shop, f"Date: {date}", "Rye loaf", "Amount due", "Cash"], 300: ["", "", "7.80", total, "2000.00"]}
    )


class Item(BaseModel):
    name: str
    price: float


class Receipt(BaseModel):
    date: datetime.date
    total: Decimal = Field(alias="sum", description="with tax")
    items: list[Item] = []
    tip: float | None


@pytest.mark.parametrize(
    "reply",
    [
        '{"shop": "Corner Bakery", "total": 1214.50, "tip": null}',
        'Like {"shop": "X"}? Here:\n```json\n{"Shop": " Corner Bakery", "Total": "1214.50",\n "tip": "N/A"}\n```',
    ],
)
def test_values_come_as_text_and_a_missing_one_as_none(reply):
    result = Agent(Says(reply)).extract(receipt(), ["shop", "total", "tip"])
    assert (result.fields, result.flagged) == ({"shop": "Corner Bakery", "total": "1214.50", "tip": None}, ())


def test_an_invented_value_is_kept_and_flagged():
    result = Agent(Says('{"shop": "Corner Bakery", "total": "214.50"}')).extract(receipt(), "shop, total")
    assert (result.fields["total"], result.flagged) == ("214.50", ("total",))


@pytest.mark.parametrize(
    ("value", "text", "found"),
    [
        ("12.00", "Total RM12.00", True),
        (12, "Total 12,00 €", True),
        ("1200", "Total 12.00", False),
        ("2.00", "Total 12.00", False),
        ("USD 12.00", "Total RM12.00", False),
        ("4 Mill Lane, Leeds", "4 MILL LANE\nLEEDS", True),
        ("4 Mill Lane", "14 Mill Lane", False),
        ("2025-03-04", "4 March 2025", True),
        ("2025-03-05", "04/03/25", False),
        ("14.03.2025", "Date 14.03.2025", True),
        (["a1", "zz"], "A1", False),
        ("1234.50", "Total: -1,234.50", False),
        (-5, "Total: -$5.00", True),
        ("-120.00", "Total: 120.00", False),
        ("-120.00", "Total: (120.00)", True),
        ("12.00", "Total - 12.00", True),
        ("12.00", "Total-----12.00", True),
        (20, "pages 10-20", True),
        ("A-1042", "Invoice A-1042", True),
    ],
)
def test_finding_a_value(value, text, found):
    assert is_found(value, text) == found


def test_a_pydantic_model_gives_types_and_flags_what_it_refuses():
    values = {"date": "2025-03-14", "total": "1214.50", "items": [{"name": "Rye loaf", "price": 7.8}]}
    result = Agent(Says(json.dumps(values))).extract(receipt(), Receipt)
    assert result.model == Receipt(date="2025-03-14", sum="1214.5", items=values["items"], tip=None)
    assert (result.fields["date"], result.flagged, "with tax" in result.prompt) == (result.model.date, (), True)
    result = Agent(Says(json.dumps(values | {"date": "14/03/2025"}))).extract(receipt(), Receipt)
    assert (result.model, result.flagged, result.fields["total"]) == (None, ("date",), Decimal("1214.50"))


def test_a_reply_with_no_fields_is_asked_for_again_and_is_then_an_error():
    assert Agent(Replies("Sure!", '{"total": "7.80"}')).extract(receipt(), ["total"]).fields == {"total": "7.80"}
    with pytest.raises(DeclinedError, match="no JSON"):
        Agent(Says("Sure!")).extract(receipt(), ["total"])


def test_examples_come_in_any_form_and_never_give_the_answer_away(tmp_path):
    for name, total in (("a", "11.11"), ("b", "22.22")):
        (tmp_path / f"{name}.pdf").write_bytes(receipt(total=total))
    (tmp_path / "fields.csv").write_text("File;Total;Tip\na.pdf;11.11;\nb.pdf;22.22;\n")
    pairs = [(tmp_path / "a.pdf", {"total": "11.11", "tip": None}), (tmp_path / "b.pdf", {"total": "22.22", "tip": ""})]
    frame, agent = pd.DataFrame([{"image": file, **values} for file, values in pairs]), Agent(Says("{}"))
    forms = (tmp_path / "fields.csv", tmp_path, pairs, dict(pairs), frame)
    (prompt,) = {agent.extract(receipt(total="11.11"), ["total", "tip"], form).prompt for form in forms}
    assert '{"total": "22.22", "tip": null}' in prompt and '"11.11"' not in prompt
    with pytest.raises(WordsightError, match="none of the fields"):
        agent.extract(receipt(), ["shop"], pairs)


@pytest.mark.parametrize("fields", [[], ["Total", "total "], 7, [""], Item(name="a", price=1)])
def test_wrong_fields(agent, fields):
    with pytest.raises(UsageError):
        agent.extract(receipt(), fields)


def test_the_bundled_llm_gives_only_what_it_can_point_to(agent):
    result = agent.extract(receipt(made=printed), ["date", "amountDue", "shop"])
    assert result.fields == {"date": "14/03/2025", "amountDue": "1,214.50", "shop": None}
    assert "larger LLM" in result.reason and not result.usage.calls
    examples = [(receipt("Fish Bar", "01/02/2024", "9.10"), {"when": "01/02/2024", "sum": "9.10"})]
    assert agent.extract(receipt(), ["when", "sum"], examples).fields == {"when": "14/03/2025", "sum": "1,214.50"}


def test_a_longer_label_may_name_another_thing(agent):
    found = agent.extract(pdf({30: ["Total weight: 12 kg", "Invoice date: 2024-04-30"]}), ["date", "total"])
    assert found.fields == {"date": "2024-04-30", "total": None}


def test_nothing_to_read(photo):
    assert Agent(Says("{}")).extract(photo("lion.jpg"), ["total"]).reason == "no text was found"
    with pytest.raises(UsageError, match="forbids"):
        Agent(ocr=False).extract(receipt(made=printed), ["total"])


def test_the_table_is_safe_in_a_spreadsheet_resumes_and_serves_as_examples(cli):
    Path("in").mkdir()
    Path("in/a.pdf").write_bytes(pdf({30: ["Payee: =SUM(A1)", "Code: 007"]}))
    Path("in/b.pdf").write_bytes(b"%PDF-")
    command = ("extract", "in", "--fields", "payee,code,tip", "--out", "out.csv")
    assert cli(*command)[0] == 1
    Path("in/b.pdf").write_bytes(pdf({30: ["Payee: Fish Bar"]}))
    code, output, errors = cli(*command)
    assert (code, "a.pdf" in output, "already had 1" in errors) == (0, False, True)
    with Path("out.csv").open(encoding="utf-8-sig") as file:
        assert [row[:4] for row in csv.reader(file)] == [
            ["input", "payee", "code", "tip"],
            ["in/a.pdf", "'=SUM(A1)", "'007", ""],
            ["in/b.pdf", "Fish Bar", "", ""],
        ]
    prompt = Agent(Says("{}")).extract(receipt(), ["payee", "code"], "out.csv").prompt
    assert '{"payee": "=SUM(A1)", "code": "007"}' in prompt
    before = Path("out.csv").read_bytes()
    assert cli("extract", "in", "--fields", "payee", "--out", "out.csv")[0] == 2
    assert Path("out.csv").read_bytes() == before
    assert "column 'error' of its own" in cli("extract", "in", "--fields", "error", "--out", "new.csv")[2]


def test_the_evaluation_stands_beside_no_llm(cli):
    Path("a.pdf").write_bytes(receipt())
    Path("fields.csv").write_text("image,date,shop\na.pdf,14-03-2025,Corner Bakery\n")
    assert cli("eval", "extract", "fields.csv", "--fields", "date,shop")[0] == 0
    figures = json.loads(Path("extract.json").read_text())["figures"]
    assert {own["method"]: own["value"] for own in figures if own["metric"] == "all fields %"} == {
        "llm": 50,
        "no llm": 50,
    }
