"""The path of docs/getting-started.md: from an empty site to a printed statement, with no file and no API."""

import csv
from datetime import datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from playwright.sync_api import Page, expect
from websockets.exceptions import InvalidStatus

from rig import DESKTOP, TOKEN, BrowserTest, Charger, until

CARD = "04A2B3C4"
EMPTY_SITE = """[server]
ocpp = "127.0.0.1:0"
http = "127.0.0.1:0"
[[site]]
id = "garage"
timezone = "Europe/Berlin"
volts = 230
currency = "EUR"
id_tags = []
tax_rate = 0.19
tariff = { price = 0.32, season = [{ bands = [{ from = "00:00", to = "06:00", price = 0.22 }] }] }
circuit = [{ id = "main", amps = 32 }]
"""


def german(text: str) -> Decimal:
    return Decimal(text.split()[0].replace(".", "").replace(",", ".").replace("\N{MINUS SIGN}", "-"))


class GettingStarted(BrowserTest):
    def test_from_an_empty_site_to_a_printed_statement(self) -> None:
        program = self.run_program("serve", config=EMPTY_SITE)
        self.http, desk = program.printed(r"(http://\S+)/\n"), self.visitor(DESKTOP)
        desk.goto(self.http)
        desk.get_by_label("Token").fill(TOKEN)
        desk.keyboard.press("Enter")
        charger = self.add_charger(desk)
        phone = self.add_resident(desk, charger)
        readings = self.earlier_nights(charger)
        readings.append(self.charge(desk, phone, charger, readings[-1]))
        self.print_statement(desk, readings)

    def add_charger(self, desk: Page) -> Charger:
        self.ocpp = desk.locator("#charger-url").inner_text()
        self.look(desk, "start-empty")
        with self.assertRaises(InvalidStatus):
            self.charger("P1")
        desk.get_by_role("link", name="Chargers", exact=True).click()
        expect(desk.get_by_role("link", name="Add P1")).to_be_visible()
        self.look(desk, "start-refused")
        desk.get_by_role("link", name="Add P1").click()
        desk.get_by_label("Name", exact=True).fill("Bay 3")
        desk.get_by_label("Rated current in A").fill("16")
        desk.get_by_role("button", name="Add charger").click()
        password = desk.locator("#password").inner_text()
        self.look(desk, "start-password")
        return self.charger("P1", password=password)

    def add_resident(self, desk: Page, charger: Charger) -> Page:
        self.assertEqual(charger.call("Authorize", idTag=CARD)["idTagInfo"]["status"], "Invalid")
        desk.get_by_role("link", name="Drivers").click()
        desk.get_by_label(f"Name for {CARD}").fill("Flat 3")
        self.look(desk, "start-card")
        desk.get_by_role("button", name=f"Add {CARD}").click()
        desk.get_by_role("link", name=CARD, exact=True).click()
        self.assertEqual(charger.call("Authorize", idTag=CARD)["idTagInfo"]["status"], "Accepted")
        desk.get_by_role("button", name="Make link").click()
        expect(desk.get_by_text("A phone cannot open this link")).to_be_visible()
        phone = self.visitor(language="de-DE")
        phone.goto(desk.get_by_label("Link for the driver").input_value())
        self.look(desk, "start-link")
        expect(phone.locator("h1")).to_have_text("Mein Laden")
        return phone

    def earlier_nights(self, charger: Charger) -> list[int]:
        """Sends up to three of this month's nights from the charger's queue. Gives the meter's readings."""
        now, readings = datetime.now(ZoneInfo("Europe/Berlin")), [1_204_350]
        for days, wh in [(9, 18_415), (6, 31_207), (2, 22_964)]:
            left = (now - timedelta(days)).replace(hour=7, minute=days, microsecond=0)
            if left.month == now.month:
                charger.start(CARD, readings[-1], (left - timedelta(hours=12, minutes=wh % 60)).isoformat())
                readings.append(readings[-1] + wh)
                charger.stop(readings[-1], left.isoformat())
        return readings

    def charge(self, desk: Page, phone: Page, charger: Charger, wh: int) -> int:
        desk.get_by_role("link", name="Chargers", exact=True).click()
        desk.get_by_role("link", name="QR codes").click()
        phone.goto(f"{self.http}{desk.locator('.codes a').get_attribute('href')}")
        self.look(phone, "start-scan")
        phone.get_by_role("button", name="Laden starten").click()
        self.assertEqual(charger.asked("RemoteStartTransaction"), {"connectorId": 1, "idTag": CARD})
        expect(phone.get_by_text("wurde gebeten zu starten")).to_be_visible()
        charger.start(CARD, wh)

        phone.get_by_role("link", name="20 kWh").click()
        expect(phone.locator(".amounts [aria-current]")).to_contain_text("20 kWh")
        phone.get_by_role("radio").last.check()
        phone.get_by_label("Jedes Mal so").check()
        self.look(phone, "start-choose")
        phone.get_by_role("button", name="Annehmen").click()
        expect(phone.get_by_text("Vereinbarter Preis")).to_be_visible()
        charger.meter(wh + 60, 0)
        expect(phone.locator(".ring strong")).to_have_text("0,1")
        self.look(phone, "start-charge")
        phone.get_by_role("button", name="Laden beenden").click()
        until(lambda: "RemoteStopTransaction" in dict(charger.calls), "the charger is told to stop")
        charger.stop(wh + 80)
        expect(phone.locator("h1")).to_have_text("Ihr Beleg")
        self.look(phone, "start-receipt")
        phone.get_by_role("link", name="Mein Laden").click()
        expect(phone.get_by_text("Jeden Tag: 20 kWh bis")).to_be_visible()
        self.look(phone, "start-home")
        return wh + 80

    def print_statement(self, desk: Page, readings: list[int]) -> None:
        desk.get_by_role("link", name="Billing").click()
        desk.get_by_label("Seller's name").fill("Example Court owners' association")
        desk.get_by_label("Address").fill("1 Example Street\n12345 Example Town")
        desk.get_by_role("button", name="Save seller").click()
        expect(desk.locator("#toast")).to_contain_text("saved")
        self.look(desk, "start-billing")
        with desk.expect_download() as download:
            desk.get_by_role("link", name="Export CSV").click()
        with open(download.value.path(), encoding="utf-8-sig", newline="") as file:
            exported = list(csv.DictReader(file))
        desk.get_by_role("link", name="Flat 3").click()
        expect(desk.locator(".sheet")).to_contain_text("Example Court")
        self.look(desk, "start-statement")
        desk.get_by_role("link", name="Deutsch").click()
        expect(desk.locator(".sheet h2")).to_contain_text("Ladeabrechnung")

        def column(label: str) -> list[Decimal]:
            return [german(text) for text in desk.locator(f"td[data-label='{label}']").all_text_contents()]

        def figure(label: str) -> Decimal:
            rows = desk.locator(".sums div").filter(has_text=label).locator("dd")
            return sum(map(german, rows.all_text_contents()), Decimal(0))

        meter = [Decimal(wh) / 1000 for wh in readings]
        self.assertEqual((column("Zählerstand Beginn"), column("Zählerstand Ende")), (meter[:-1], meter[1:]))
        self.assertEqual([sum(column("Energie")), figure("Energie")], [meter[-1] - meter[0]] * 2)
        total = figure("Summe")
        self.assertGreater(total, 0)
        self.assertEqual(figure("Netto") + figure("MwSt. 19"), total)
        self.assertAlmostEqual(figure("Netto") * Decimal("1.19"), total, delta=Decimal("0.02"))
        self.assertEqual(sum(column("Betrag")) + figure("Rundung"), total)
        self.assertEqual(sum(Decimal(row["amount"]) for row in exported), total)

        desk.emulate_media(media="print")
        expect(desk.get_by_role("navigation")).to_have_count(0)
        expect(desk.locator(".sheet thead")).to_be_visible()
        self.assertEqual(desk.pdf(format="A4").count(b"/Type /Page\n"), 1)
