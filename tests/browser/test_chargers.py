"""Adding and operating chargers in the dashboard."""

import base64

from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect
from websockets.typing import Subprotocol

from rig import BrowserTest, until

MARKUP = "<img src=x onerror=alert(1)>"
EMPTY_SITE = """[server]
ocpp = "127.0.0.1:0"
http = "127.0.0.1:0"
[[site]]
id = "garage"
timezone = "Europe/Berlin"
volts = 230
mechanism = "equal-share"
tariff = { price = 0.25 }
circuit = [{ id = "main", amps = 32 }]
"""


class Chargers(BrowserTest):
    def setUp(self) -> None:
        program = self.run_program("serve", config=EMPTY_SITE)
        self.ocpp, self.http = program.printed(r"(ws://\S+/ocpp)/"), program.printed(r"(http://\S+)/\n")

    def login(self, name: str, password: str) -> int:
        header = {"Authorization": "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()}
        try:
            with connect(
                f"{self.ocpp}/{name}", subprotocols=[Subprotocol("ocpp1.6")], additional_headers=header, proxy=None
            ):
                return 101
        except InvalidStatus as refusal:
            return int(refusal.response.status_code)

    def test_a_refused_charger_is_added_changed_and_removed(self) -> None:
        page = self.operator()
        expect(page.locator("#charger-url")).to_have_text(self.ocpp)
        self.look(page, "empty")
        self.assertEqual(self.login("P1", "guess"), 404)
        page.get_by_role("link", name="1 charger").click()
        expect(page.get_by_role("link", name="Add P1")).to_be_visible()
        self.look(page, "refused")
        page.get_by_role("link", name="Add P1").click()
        page.get_by_label("Name", exact=True).fill(MARKUP)
        page.get_by_label("Rated current in A").fill("3")
        page.get_by_label("Phases").select_option("L2")
        page.get_by_role("button", name="Add charger").click()
        expect(page.get_by_role("alert")).to_contain_text("Rated current in A: is below the lowest current")
        page.get_by_text("More", exact=True).click()
        self.look(page, "add")
        page.get_by_label("Rated current in A").fill("16")
        page.get_by_role("button", name="Add charger").click()
        password = page.locator("#password").inner_text()
        self.look(page, "added")
        page.reload()
        expect(page.locator("#password")).to_have_count(0)

        self.assertEqual(self.login("P1", "guess"), 401)
        page.goto(f"{self.http}/sites/garage/chargers/P1")
        expect(page.locator("h1")).to_have_text(MARKUP)
        expect(page.locator("#offline")).to_contain_text("The password is wrong")
        self.look(page, "offline")
        page.get_by_role("link", name="Change").click()
        expect(page.get_by_label("Phases")).to_have_value("L2")
        page.get_by_label("Name", exact=True).fill("Flat 3")
        page.get_by_role("button", name="Save charger").click()
        expect(page.locator("h1")).to_have_text("Flat 3")
        self.assertEqual(self.login("P1", password), 101)
        page.get_by_role("link", name="Password").click()
        page.get_by_role("button", name="Send a new password").click()
        expect(page.get_by_role("alert")).to_contain_text("is offline")
        self.look(page, "password")
        page.get_by_role("link", name="Back to the charger").click()

        page.get_by_role("link", name="Change").click()
        page.get_by_role("button", name="Remove").click()
        expect(page.get_by_text("This site has none yet")).to_be_visible()
        self.assertEqual(self.login("P1", password), 404)

    def test_each_button_reaches_the_charger(self) -> None:
        page = self.operator()
        page.get_by_role("link", name="Add a charger").click()
        page.get_by_label("Charger id").fill("P1")
        page.get_by_label("Rated current in A").fill("32")
        page.get_by_label("Logs in").select_option("none")
        page.get_by_role("button", name="Add charger").click()
        expect(page.locator("h1")).to_have_text("P1")
        charger = self.charger("P1")

        self.assertEqual(charger.call("Authorize", idTag="04A2")["idTagInfo"]["status"], "Invalid")
        page.get_by_role("link", name="Drivers").click()
        page.get_by_label("Name for 04A2").fill(MARKUP)
        self.look(page, "cards")
        page.get_by_role("button", name="Add 04A2").click()
        page.get_by_role("link", name="Change 04A2").click()
        page.get_by_label("Group").fill("flat 3")
        self.look(page, "card")
        page.get_by_role("button", name="Save card").click()
        expect(page.get_by_role("region", name="RFID cards")).to_contain_text(f"{MARKUP}flat 3")
        self.assertEqual(charger.call("Authorize", idTag="04A2")["idTagInfo"]["parentIdTag"], "flat 3")

        page.goto(f"{self.http}/sites/garage/chargers/P1")
        page.get_by_label("Card to start with").fill("visitor")
        self.look(page, "charger")
        for button, action in [
            ("Start", "RemoteStartTransaction"),
            ("Unlock", "UnlockConnector"),
            ("Take out of service", "ChangeAvailability"),
            ("Hard reset", "Reset"),
        ]:
            page.get_by_role("button", name=button).click()
            charger.asked(action)

        page.get_by_role("link", name="Settings").click()
        expect(page.locator(".settings")).to_contain_text("ChargingScheduleMaxPeriods")
        self.look(page, "settings")
        page.get_by_label("Key to set").fill("LightIntensity")
        page.get_by_label("Value").fill("20")
        page.get_by_role("button", name="Set", exact=True).click()
        until(lambda: ("ChangeConfiguration", {"key": "LightIntensity", "value": "20"}) in charger.calls, "it is set")

        page.get_by_role("link", name="Back to the charger").click()
        page.get_by_role("link", name="Probe").click()
        page.get_by_role("button", name="Start the probe").click()
        expect(page.get_by_role("region", name="Findings")).to_contain_text("Limits in amps")
        self.look(page, "probe")

        page.get_by_role("link", name="Back to the charger").click()
        page.get_by_role("link", name="Password").click()
        expect(page.locator("main")).to_contain_text("does not log in with a password")
