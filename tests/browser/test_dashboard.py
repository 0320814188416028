"""The operator's dashboard, the demo and the reports."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from jsonschema import Draft202012Validator
from playwright.sync_api import expect

from rig import DESKTOP, PHONE, TOKEN, BrowserTest, until

MARKUP = "<img src=x onerror=alert(1)>"


class Dashboard(BrowserTest):
    def test_an_operator_signs_in_by_keyboard_and_steers_the_site(self) -> None:
        self.serve(["CP1"])
        charger, page = self.charger("CP1"), self.visitor(DESKTOP)
        page.goto(self.http)
        page.get_by_label("Token").fill("wrong")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("not known")
        page.get_by_label("Token").fill(TOKEN)
        page.keyboard.press("Enter")

        # What is being typed outlasts a refresh.
        page.get_by_label("Limit in kW").fill("6.91")
        charger.start("driver")
        expect(page.locator(".timeline")).to_contain_text("CP1")
        page.keyboard.press("Enter")
        until(lambda: charger.amps() == 10, "the limit reaches the charger")
        page.get_by_role("button", name="Lift").press("Enter")
        until(lambda: charger.amps() == 32, "the limit is lifted")

        page.locator(".timeline a").press("Enter")
        page.get_by_role("button", name="Boost").press("Enter")
        expect(page.get_by_text("Boosted")).to_be_visible()
        page.get_by_role("button", name="Stop").press("Enter")
        until(lambda: "RemoteStopTransaction" in dict(charger.calls), "the charger is told to stop")

        page.get_by_role("link", name="Drivers").press("Enter")
        page.get_by_text("Add a card", exact=True).press("Enter")
        page.get_by_label("Card number", exact=True).first.fill("lost")
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Block").press("Enter")
        expect(page.get_by_role("button", name="Unblock")).to_be_visible()
        self.assertEqual(charger.call("Authorize", idTag="lost")["idTagInfo"]["status"], "Blocked")
        page.get_by_text("Add a permit").press("Enter")
        for label, text in [("Card number", "fleet"), ("kWh a day", "0"), ("EUR a day", "3")]:
            page.get_by_label(label, exact=True).last.fill(text)
        page.get_by_label("Sun").uncheck()
        page.get_by_role("button", name="Give permit").press("Enter")
        expect(page.get_by_text("kWh a day: must be above 0")).to_be_visible()
        page.get_by_label("kWh a day").fill("20")
        page.keyboard.press("Enter")
        expect(page.get_by_role("region", name="Permits")).to_contain_text("Mon Tue Wed Thu Fri Sat")

        page.get_by_role("link", name="Log", exact=True).press("Enter")
        expect(page.locator(".log")).to_contain_text("Block card lost · by token “admin”")
        page.get_by_role("button", name="Sign out").press("Enter")
        expect(page.locator("h1")).to_have_text("Sign in")
        page.goto(f"{self.http}/sites/garage/sessions")
        expect(page.locator("h1")).to_have_text("Sign in")

    def test_markup_stays_text_and_every_page_fits_a_phone(self) -> None:
        self.serve([MARKUP])
        self.charger(MARKUP, vendor=MARKUP).start("<script>alert(2)//")
        page = self.operator(PHONE)

        def follow(link: str) -> None:
            with page.expect_navigation():
                page.get_by_role("link", name=link).first.click()
            expect(page.locator("main")).to_contain_text(MARKUP)
            expect(page.locator("img, body script")).to_have_count(0)
            self.assert_readable(page)

        for link in ["Sessions", "Chargers", MARKUP, "QR code", MARKUP]:
            follow(link)
        page.goto(self.http)
        for link in ["Overview", MARKUP, "Driver's page", "Change amount or time"]:
            follow(link)

    def test_only_an_admin_on_our_own_pages_can_command(self) -> None:
        self.serve(["CP1"])
        admin, limits = self.operator(), f"{self.http}/sites/garage/limits"
        form = f'<form method=post action="{limits}"><input name=kw value=1><input name=hours value=1><button>Go'

        class Elsewhere(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                self.send_response_only(200)
                self.send_header("Content-Type", "text/html")
                self.end_headers()
                self.wfile.write(form.encode())

        # Another port is the same site to a cookie, so the browser sends the login along.
        with ThreadingHTTPServer(("127.0.0.1", 0), Elsewhere) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            admin.goto(f"http://127.0.0.1:{server.server_port}/")
            admin.get_by_role("button").click()
            expect(admin.locator("main")).to_contain_text("not sent from one of wattbid's own pages")
            server.shutdown()
        fields: dict[str, str | float | bool] = {"kw": "1", "hours": "1"}
        for headers in [{}, {"Origin": "null"}, {"Origin": "http://example.test"}]:
            self.assertEqual(admin.request.post(limits, headers=headers, form=fields).status, 403)

        reader = self.operator(token=self.api(admin, "/tokens", {"name": "wall", "role": "read-only"})["token"])
        expect(reader.locator("h1")).to_have_text("garage")
        expect(reader.locator("main form")).to_have_count(0)
        self.assertEqual(reader.request.post(limits, headers={"Origin": self.http}, form=fields).status, 403)
        self.assertEqual(self.api(admin, "/sites/garage/limits")["items"], [])
        admin.request.delete(f"{self.http}/api/v1/tokens/wall", headers={"Authorization": f"Bearer {TOKEN}"})
        expect(reader.locator("h1")).to_have_text("Sign in")

    def test_the_demo_is_live_and_its_answers_fit_the_openapi_description(self) -> None:
        link = self.run_program("demo", "--port", "0").printed(r"(http://\S+)\n")
        self.http, page = link.split("/login")[0], self.visitor(DESKTOP)
        page.goto(link)
        self.assertGreater(page.locator(".timeline a").count(), 10)
        clock = page.locator(".heading .note")
        expect(clock).not_to_have_text(clock.inner_text())
        self.assert_readable(page)
        until(lambda: self.api(page, "/sites/caltech")["online"] == 54, "every charger is connected")

        description = page.request.get(f"{self.http}/openapi.json").json()
        session = self.api(page, "/sessions?state=active")["items"][-1]
        tag = f"{self.http}/api/v1/sites/caltech/tags/card"
        page.request.put(tag, headers={"Authorization": f"Bearer {TOKEN}"})
        session["id_tag"], checked = "card", 0
        for template, item in description["paths"].items():
            content = item.get("get", {}).get("responses", {}).get("200", {}).get("content", {})
            if "application/json" in content and template.startswith("/api") and "reservations/" not in template:
                # The demo's month may have no managed session that has ended.
                if template.endswith("months/saving"):
                    continue
                schema = content["application/json"]["schema"] | {"components": description["components"]}
                Draft202012Validator(schema).validate(
                    self.api(page, template.removeprefix("/api/v1").format(**session))
                )
                checked += 1
        self.assertGreater(checked, 15)

    def test_reports_stand_alone_and_fit_a_phone(self) -> None:
        day = ["--from", "2019-09-01", "--to", "2019-09-01", "--mechanism", "llf", "--report", "report.html"]
        for command in ["replay", "compare"]:
            program, page = self.run_program(command, *day), self.visitor()
            self.assertEqual(program.process.wait(), 0)
            page.goto((program.folder / "report.html").as_uri())
            self.assertGreaterEqual(page.get_by_role("img").count(), 3)
            expect(page.locator("script, link, [src]")).to_have_count(0)
            self.assert_readable(page)
