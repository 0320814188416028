"""The driver's pages, on a phone."""

import re
import time
from datetime import UTC, datetime, timedelta

from playwright.sync_api import Locator, Page, expect

from rig import BrowserTest, until

CARD = "04A2B3C4"
MOST_KW = 3 * 230 * 32 / 1000


def price(option: Locator) -> float:
    return float(option.locator(".cost strong").inner_text().lstrip("€"))


class Driver(BrowserTest):
    def code(self) -> str:
        """Where the first connector's QR code leads."""
        self.desk = self.operator()
        self.desk.goto(f"{self.http}/sites/garage/codes")
        return f"{self.http}{self.desk.locator('.codes a').first.get_attribute('href')}"

    def claim(self, page: Page, code: str, card: str) -> None:
        page.goto(code)
        page.get_by_label("Card number").fill(card)
        page.keyboard.press("Enter")

    def test_a_bid_changes_the_profile_and_ends_in_a_receipt(self) -> None:
        self.serve(["CP1"], "adaptive", "standard_price = 2")
        charger, code, phone = self.charger("CP1"), self.code(), self.visitor()
        # Power is dear for the next 100 minutes, so a car that stays for hours is best off waiting.
        start = datetime.now(UTC) - timedelta(minutes=20)
        dear = {"price": 0.9, "start": start.isoformat(), "end": (start + timedelta(hours=2)).isoformat()}
        self.api(phone, "/sites/garage/prices", dear)
        phone.goto(code)
        expect(phone.locator("h1")).to_have_text("Plug in to start")
        plugged_in = time.monotonic()
        charger.start(CARD)
        phone.get_by_label("Card number").fill("04:a2:b3:c4")
        phone.get_by_role("button", name="Continue").click()

        phone.get_by_role("link", name="20 kWh").click()
        expect(phone.locator(".amounts [aria-current]")).to_contain_text("20 kWh")
        self.assert_readable(phone)
        patient = price(phone.locator(".option").last)
        phone.locator(".option").last.click()
        phone.get_by_role("button", name="Accept").click()
        expect(phone.get_by_text("Agreed price")).to_be_visible()
        session = self.api(phone, "/sessions")["items"][0]
        bid, promise = session["bid"], session["promise"]
        self.assertEqual((bid["energy_kwh"], bid["value"]), (20, patient))
        # The car charges while its driver chooses, and the promise is for the rest, all of it at the low price.
        most_taken = MOST_KW * (time.monotonic() - plugged_in) / 3600
        self.assertTrue(20 - most_taken <= promise["energy_kwh"] <= 20, (promise, most_taken))
        self.assertAlmostEqual(promise["price"], 0.25 * promise["energy_kwh"], delta=0.001)
        self.assertTrue(promise["price"] <= patient <= 0.25 * 20, (promise, patient))

        until(lambda: charger.amps() == 0, "the charger is told to wait")
        expect(phone.get_by_text("Power is cheaper later")).to_be_visible()
        phone.get_by_role("link", name="Change amount or time").click()
        phone.get_by_role("link", name="40 kWh").click()
        hurried = phone.locator(".option").first
        expect(hurried).to_contain_text(re.compile(r"only [\d.]+\skWh by then"))
        self.assertGreater(price(hurried), patient)
        hurried.click()
        phone.get_by_role("button", name="Accept").click()
        until(lambda: (charger.amps() or 0) > 16, "the charger is told to charge")

        charger.meter(100, 22000)
        expect(phone.locator("h1")).to_have_text("Charging")
        self.assert_readable(phone)
        phone.get_by_role("button", name="Stop charging").click()
        until(lambda: "RemoteStopTransaction" in dict(charger.calls), "the charger is told to stop")
        charger.stop(2000)
        expect(phone.locator("h1")).to_have_text("Your receipt")
        expect(phone.locator(".total")).to_contain_text(f"€{self.api(phone, '/sessions')['items'][0]['amount']:.2f}")

        charger.start(CARD)
        phone.goto(code)
        expect(phone.locator("h1")).to_have_text("Choose your charge")

    def test_a_price_that_rose_meanwhile_is_not_agreed_to(self) -> None:
        self.serve(["CP1"], "adaptive", "standard_price = 2")
        self.charger("CP1").start(CARD)
        phone = self.visitor()
        self.claim(phone, self.code(), CARD)
        phone.locator(".option").nth(2).click()
        self.api(phone, "/sites/garage/prices", {"price": 0.9, "end": (datetime.now(UTC) + timedelta(1)).isoformat()})
        phone.get_by_role("button", name="Accept").click()
        expect(phone.get_by_text("nothing was agreed")).to_be_visible()
        self.assertIsNone(self.api(phone, "/sessions")["items"][0]["promise"])

    def test_a_passer_by_can_neither_read_nor_change_a_session(self) -> None:
        self.serve(["CP1"])
        charger, code = self.charger("CP1"), self.code()
        charger.start(CARD)
        driver, stranger = self.visitor(script=False), self.visitor()
        self.claim(stranger, code, "04A2B3C5")
        expect(stranger.get_by_role("alert")).to_contain_text("another card")
        self.claim(driver, code, CARD)
        driver.locator(".option").first.click()
        driver.get_by_role("button", name="Accept").click()
        expect(driver.get_by_text("Cost so far")).to_be_visible()
        before = self.api(driver, "/sessions")["items"][0]["bid"]

        expect(stranger.locator("h1")).to_have_text("This bay is in use")
        # Links hold the bay's code, whose random letters can spell anything.
        self.assertNotRegex(stranger.content().replace(code.rsplit("/", 1)[1], ""), f"{CARD}|kWh|€")
        ours = {"Origin": self.http}
        bid = {"kwh": "1", "energy_wh": "1000", "choice": before["departure"]}
        self.assertEqual(stranger.request.post(code, headers=ours, form={"card": CARD}).status, 409)
        self.assertEqual(stranger.request.post(f"{driver.url}/choose", headers=ours, form={**bid}).status, 404)
        self.assertEqual(stranger.request.post(f"{driver.url}/stop", headers=ours).status, 404)
        self.assertEqual(stranger.request.get(f"{driver.url}/pass/made-up").status, 404)
        self.assertEqual(stranger.request.get(code.replace("/1/", "/2/")).status, 404)
        self.assertEqual(self.api(driver, "/sessions")["items"][0]["bid"], before)
        charger.stop(2000)
        self.assertEqual([page.request.get(driver.url).status for page in (driver, stranger)], [200, 404])
        expect(stranger.locator("h1")).to_have_text("Plug in to start")
        self.assertNotIn("receipt", stranger.content())

        charger.start(CARD)
        tries = [stranger.request.post(code, headers=ours, form={"card": str(n)}).status for n in range(6)]
        self.assertEqual(tries, [422] * 5 + [429])

    def test_a_shared_tag_goes_to_the_first_phone_at_the_car(self) -> None:
        self.serve(["CP1"], keys='shared_tags = ["FreeVend"]')
        self.charger("CP1").start("FREEVEND")
        code, first, second = self.code(), self.visitor(), self.visitor()
        first.goto(code)
        first.get_by_role("button", name="Yes, this is my car").click()
        expect(first.locator("h1")).to_have_text("Choose your charge")
        second.goto(code)
        expect(second.locator("h1")).to_have_text("This bay is in use")

    def test_a_guests_session_goes_to_the_phone_that_started_it(self) -> None:
        self.serve(["CP1"], keys='guest_tag = "GUEST"')
        charger, code, guest, stranger = self.charger("CP1"), self.code(), self.visitor(script=False), self.visitor()
        guest.goto(code)
        guest.get_by_role("button", name="Start as a guest").click()
        charger.start(charger.asked("RemoteStartTransaction")["idTag"])
        stranger.goto(code)
        expect(stranger.locator("h1")).to_have_text("This bay is in use")
        self.assertEqual(stranger.request.post(code, headers={"Origin": self.http}, form={"card": "GUEST"}).status, 409)
        guest.reload()
        expect(guest.locator("h1")).to_have_text("Choose your charge")

    def test_a_booking_by_keyboard_names_a_free_bay_and_becomes_the_session(self) -> None:
        self.serve(["CP1", "CP2"], "reservation", "standard_price = 2")
        self.charger("CP1").start("somebody")
        free, phone = self.charger("CP2"), self.visitor()
        phone.goto(self.code())
        phone.get_by_role("link", name="Book ahead").press("Enter")
        expect(phone.locator(".sum")).to_contain_text("CP2")
        arrival = phone.get_by_label("When will you arrive?")
        arrival.fill(arrival.get_attribute("min") or "")
        arrival.press("Enter")
        phone.get_by_role("radio").first.focus()
        for key in ["ArrowDown", "ArrowDown", "Tab", *CARD, "Enter"]:
            phone.keyboard.press(key)
        expect(phone.locator(".sum")).to_contain_text("CP2")
        self.assert_readable(phone)
        self.assertEqual(self.visitor().request.get(phone.url).status, 404)
        until(lambda: dict(free.calls).get("ReserveNow", {}).get("idTag") == CARD, "the bay is held")
        free.start(CARD)
        expect(phone.get_by_text("Agreed price")).to_be_visible()
