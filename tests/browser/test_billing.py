"""Residents' links and statements."""

import csv
import io

from playwright.sync_api import Page, expect

from rig import DESKTOP, PHONE, TOKEN, BrowserTest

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

    def assert_fits(self, page: Page) -> None:
        """At both widths, and with no markup from a name."""
        before = page.viewport_size
        for width, height in (PHONE, DESKTOP):
            page.set_viewport_size({"width": width, "height": height})
            self.assert_readable(page)
        expect(page.locator("img, body script")).to_have_count(0)
        if before:
            page.set_viewport_size(before)

    def test_a_resident_reads_their_own_statement_until_the_link_is_replaced(self) -> None:
        self.serve(["CP1"], keys="standard_price = 0.4")
        charger = self.charger("CP1")
        desk, phone = self.resident("fr-FR")
        self.assert_fits(desk)
        for card, wh in [("neighbour", 70), (CARD, 50)]:
            charger.start(card)
            charger.stop(wh)
        phone.reload()
        expect(phone.locator("h1")).to_have_text("Ma recharge")
        self.assert_readable(phone)
        self.assertEqual([phone.request.get(f"{self.http}/charge/garage/{n}").status for n in (1, 2)], [404, 200])
        phone.locator("a[href*=statement]").click()
        expect(phone.locator(".sheet")).to_contain_text(NAME)
        expect(phone.locator(".total")).to_contain_text("0,02 €")
        self.assert_fits(phone)
        export = phone.request.get(f"{self.http}{phone.get_by_role('link', name='CSV').get_attribute('href')}")
        rows = list(csv.DictReader(io.StringIO(export.body().decode("utf-8-sig"))))
        self.assertEqual([(row["name"], row["energy_kwh"]) for row in rows], [(f"'{NAME}", "0.050")])

        desk.get_by_role("button", name="Replace link").click()
        expect(desk.locator("form[aria-busy]")).to_have_count(0)
        phone.reload()
        expect(phone.locator("main")).to_contain_text("Ce lien n’est pas valide")

        desk.get_by_role("link", name="Billing").click()
        expect(desk.locator("tr.total")).to_contain_text("€0.05")
        self.assert_fits(desk)
        desk.get_by_role("link", name="Print all").click()
        expect(desk.locator(".sheet")).to_have_count(2)
        self.assert_fits(desk)
        self.assertEqual(desk.pdf().count(b"/Type /Page\n"), 2)
        desk.get_by_role("link", name="Sessions").click()
        desk.get_by_label("Name, card or charger").fill("<IMG")
        desk.keyboard.press("Enter")
        expect(desk.locator("tbody tr")).to_have_count(1)
        expect(desk.locator(".tiles")).to_contain_text("€0.02")
        self.assert_fits(desk)

        reader = self.operator(token=self.api(desk, "/tokens", {"name": "wall", "role": "read-only"})["token"])
        for tail in ("billing", f"cards/{CARD}"):
            reader.goto(f"{self.http}/sites/garage/{tail}")
            expect(reader.locator("main form[method=post]")).to_have_count(0)
        self.assertEqual(reader.request.post(reader.url, headers={"Origin": self.http}).status, 403)
