"""Residents' links and statements."""

import csv
import io

from playwright.sync_api import Page, expect

from rig import TOKEN, BrowserTest

CARD = "04A2B3C4"
NAME = "=1+1 <img src=x onerror=alert(1)>"


class Billing(BrowserTest):
    def resident(self, language: str) -> tuple[Page, Page]:
        """An operator who has registered a card, and the phone that followed its link."""
        desk = self.operator()
        headers = {"Authorization": f"Bearer {TOKEN}"}
        desk.request.put(f"{self.http}/api/v1/sites/garage/tags/{CARD}", headers=headers, data={"name": NAME})
        desk.goto(f"{self.http}/sites/garage/cards/{CARD}")
        desk.get_by_role("button", name="Make link").click()
        phone = self.visitor(language=language)
        phone.goto(desk.get_by_label("Link for the driver").input_value())
        return desk, phone

    def test_a_resident_reads_their_own_statement_until_the_link_is_replaced(self) -> None:
        self.serve(["CP1"], keys="standard_price = 0.4")
        charger = self.charger("CP1")
        desk, phone = self.resident("fr-FR")
        self.look(desk, "link")
        for card, wh in [("neighbour", 70), (CARD, 50)]:
            charger.start(card)
            charger.stop(wh)
        phone.reload()
        expect(phone.locator("h1")).to_have_text("Ma recharge")
        self.look(phone, "home")
        self.assertEqual([phone.request.get(f"{self.http}/charge/garage/{n}").status for n in (1, 2)], [404, 200])
        phone.locator("a[href*=statement]").click()
        expect(phone.locator(".sheet")).to_contain_text(NAME)
        expect(phone.locator(".total")).to_contain_text("0,02 €")
        self.look(phone, "own-statement")
        export = phone.request.get(f"{self.http}{phone.get_by_role('link', name='CSV').get_attribute('href')}")
        rows = list(csv.DictReader(io.StringIO(export.body().decode("utf-8-sig"))))
        self.assertEqual([(row["name"], row["energy_kwh"]) for row in rows], [(f"'{NAME}", "0.050")])

        desk.get_by_role("button", name="Replace link").click()
        expect(desk.locator("form[aria-busy]")).to_have_count(0)
        phone.reload()
        expect(phone.locator("main")).to_contain_text("Ce lien n’est pas valide")

        desk.get_by_role("link", name="Billing").click()
        expect(desk.locator("tr.total")).to_contain_text("€0.05")
        self.look(desk, "billing")
        desk.get_by_role("link", name="Print all").click()
        expect(desk.locator(".sheet")).to_have_count(2)
        self.look(desk, "statements")
        self.assertEqual(desk.pdf().count(b"/Type /Page\n"), 2)
        desk.get_by_role("link", name="Sessions").click()
        desk.get_by_label("Name, card or charger").fill("<IMG")
        desk.keyboard.press("Enter")
        expect(desk.locator("tbody tr")).to_have_count(1)
        expect(desk.locator(".tiles")).to_contain_text("€0.02")
        self.look(desk, "search")

        reader = self.operator(token=self.api(desk, "/tokens", {"name": "wall", "role": "read-only"})["token"])
        for tail in ("billing", f"cards/{CARD}"):
            reader.goto(f"{self.http}/sites/garage/{tail}")
            expect(reader.locator("main form[method=post]")).to_have_count(0)
        self.assertEqual(reader.request.post(reader.url, headers={"Origin": self.http}).status, 403)

    def test_a_weekly_plan_is_saved_on_the_phone_and_erased_with_its_driver(self) -> None:
        self.serve(["CP1"], "adaptive")
        charger = self.charger("CP1")
        desk, phone = self.resident("nl-NL")
        phone.get_by_text("Elke dag apart instellen").click()
        phone.get_by_label("maandag: Energie in kWh").fill("12.5")
        phone.get_by_role("button", name="Opslaan", exact=True).click()
        expect(phone.get_by_text("Elke dag heeft een hoeveelheid en een tijd nodig")).to_be_visible()
        phone.get_by_label("maandag: Klaar om").fill("06:30")
        phone.get_by_role("button", name="Opslaan", exact=True).click()
        expect(phone.locator(".facts")).to_have_text("maandag12,5 kWh · 06:30")
        self.look(phone, "week")
        monday = {"day": "mon", "energy_kwh": 12.5, "ready_by": "06:30"}
        self.assertEqual(self.api(desk, f"/sites/garage/tags/{CARD}/week"), {"days": [monday]})

        charger.start(CARD)
        desk.goto(desk.url)
        desk.get_by_role("button", name="Erase").click()
        expect(desk.locator("#toast")).to_contain_text("still open")
        charger.stop(50)
        desk.get_by_role("button", name="Erase").click()
        expect(desk.locator("h1")).to_have_text("Drivers")
        for tab in ("Sessions", "Log", "Billing"):
            desk.get_by_role("link", name=tab, exact=True).click()
            expect(desk.locator("h1")).to_have_text(tab)
            self.assertNotRegex(desk.content(), f"(?i){CARD}|onerror")
        expect(desk.get_by_role("region", name="Statements")).to_contain_text("0.050")
        self.assertEqual(phone.request.get(phone.url).status, 404)

    def test_only_a_resident_whose_card_is_good_can_start_where_guests_may_not(self) -> None:
        self.serve(["CP1"])
        charger, stranger = self.charger("CP1"), self.visitor()
        desk, phone = self.resident("es-ES")
        desk.goto(f"{self.http}/sites/garage/codes")
        code = f"{self.http}{desk.locator('.codes a').first.get_attribute('href')}"
        stranger.goto(code)
        expect(stranger.get_by_role("button")).to_have_count(0)
        self.assertEqual(stranger.request.post(f"{code}/start", headers={"Origin": self.http}).status, 403)
        desk.get_by_role("link", name="Drivers").click()
        desk.get_by_role("button", name="Block").click()
        expect(desk.get_by_role("button", name="Unblock")).to_be_visible()
        phone.goto(code)
        phone.get_by_role("button", name="Iniciar la carga").click()
        expect(phone.get_by_role("alert")).to_contain_text("Esta tarjeta no puede cargar aquí")
        self.assertNotIn("RemoteStartTransaction", dict(charger.calls))
