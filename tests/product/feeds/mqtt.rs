use std::{
    fs,
    net::{TcpListener, TcpStream},
    process::{Child, Command, Stdio},
    thread::{scope, sleep},
    time::Duration,
};

use rumqttc::{Client, Event, MqttOptions, Packet, QoS};
use tempfile::TempDir;

use super::{await_alert, await_cleared, status};
use crate::support::{Gateway, eventually, site};

const PASSWORD: &str = "the-password-of-the-meter";

/// Mosquitto on loopback: the gateway logs in over TLS, and the meter without.
struct Broker {
    folder: TempDir,
    plain: u16,
    secure: u16,
    child: Option<Child>,
}

impl Broker {
    fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let ports = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [plain, secure] = ports.map(|port| port.local_addr().unwrap().port());
        let identity = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
        // Started by root, it would otherwise become a user who cannot read the folder.
        let config = format!(
            "user root\npassword_file passwords\nlistener {plain} 127.0.0.1\n\
             listener {secure} 127.0.0.1\ncertfile cert.pem\nkeyfile key.pem\n"
        );
        for (name, text) in [
            ("mosquitto.conf", config),
            ("cert.pem", identity.cert.pem()),
            ("key.pem", identity.signing_key.serialize_pem()),
        ] {
            fs::write(folder.path().join(name), text).unwrap();
        }
        let mut passwords = Command::new("mosquitto_passwd");
        passwords.args(["-c", "-b", "passwords", "meter", PASSWORD]).current_dir(&folder);
        assert!(passwords.status().unwrap().success());
        let mut broker = Self { folder, plain, secure, child: None };
        broker.spawn();
        broker
    }

    fn spawn(&mut self) {
        let mut command = Command::new("mosquitto");
        command.args(["-c", "mosquitto.conf"]).current_dir(&self.folder).stderr(Stdio::null());
        self.child = Some(command.spawn().unwrap());
        eventually("Mosquitto", || TcpStream::connect(("127.0.0.1", self.secure)).ok());
    }

    fn stop(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }

    fn publish(&self, topic: &str, payload: &str, retain: bool) {
        let mut options = MqttOptions::new("meter", "127.0.0.1", self.plain);
        options.set_credentials("meter", PASSWORD);
        let (client, mut connection) = Client::new(options, 1);
        client.publish(topic, QoS::AtLeastOnce, retain, payload).unwrap();
        connection
            .iter()
            .find(|event| matches!(event.as_ref().unwrap(), Event::Incoming(Packet::PubAck(_))));
    }

    /// Publishes the message again and again while `wait` runs.
    fn repeating<T: Send>(&self, topic: &str, payload: &str, wait: impl FnOnce() -> T + Send) -> T {
        scope(|scope| {
            let waiting = scope.spawn(wait);
            while !waiting.is_finished() {
                self.publish(topic, payload, false);
                sleep(Duration::from_millis(100));
            }
            waiting.join().unwrap()
        })
    }

    fn gateway(&self, password: &str) -> Gateway {
        Gateway::start(&format!(
            r#"{}
            [site.meter]
            safe_kw = 16.56
            safe_amps = 24
            stale_seconds = 3
            [site.mqtt]
            url = "mqtts://localhost:{}"
            ca = {:?}
            username = "meter"
            password = "{password}"
            power = {{ topic = "meter", field = "kw", scale = 1000 }}
            currents = [{{ topic = "meter", field = "amps.0" }}, {{ topic = "meter", field = "amps.1" }}]
            solar = {{ topic = "roof" }}"#,
            site("garage", &[("CP1", "")]),
            self.secure,
            self.folder.path().join("cert.pem").display().to_string(),
        ))
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.stop();
    }
}

#[test]
#[ignore = "needs Mosquitto"]
fn the_building_takes_from_the_chargers_and_a_silent_meter_means_the_safe_load() {
    let mut broker = Broker::start();
    let gateway = broker.gateway(PASSWORD);
    let mut charger = gateway.charger("CP1");
    charger.start("tag");
    charger.await_limit(8.0);
    broker.repeating("meter", r#"{"kw": 5, "amps": [4, 12]}"#, || charger.await_limit(20.0));

    broker.stop();
    charger.await_limit(8.0);
    await_alert(&gateway, "site_meter_stale");
    await_alert(&gateway, "feed_down");

    broker.spawn();
    broker.repeating("meter", r#"{"kw": 5, "amps": [16, 2]}"#, || {
        charger.await_limit(16.0);
        await_cleared(&gateway, "site_meter_stale");
        await_cleared(&gateway, "feed_down");
    });
}

#[test]
#[ignore = "needs Mosquitto"]
fn solar_output_counts_but_a_retained_or_garbled_message_does_not() {
    let broker = Broker::start();
    broker.publish("meter", r#"{"kw": 0, "amps": [0, 0]}"#, true);
    let gateway = broker.gateway(PASSWORD);
    let slot = || status(&gateway)["slots"][0].clone();
    broker.repeating("roof", "4200", || {
        eventually("the sun", || (slot()["solar_kw"] == 4.2).then_some(()))
    });
    assert_eq!(slot()["building_kw"], 16.56);

    let message = broker.repeating("meter", "offline", || await_alert(&gateway, "feed_unreadable"));
    assert_eq!(message, "meter has no number at kw: \"offline\"");
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_wrong_password_is_an_alert_that_does_not_show_it() {
    let broker = Broker::start();
    let gateway = broker.gateway("a-mistyped-password");
    let message = await_alert(&gateway, "feed_down");
    assert!(message.contains("NotAuthorized"), "{message}");
    assert!(!(message + &gateway.log()).contains("a-mistyped-password"));
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_relay_dims_the_chargers_and_a_lost_broker_leaves_them_dimmed() {
    let mut broker = Broker::start();
    broker.publish("relay", "on", true);
    let keys = format!(
        "[site.mqtt]\nurl = 'mqtt://127.0.0.1:{}'\nusername = 'meter'\npassword = '{PASSWORD}'\ndimming.topic = 'relay'",
        broker.plain
    );
    let garage = site("garage", &[("CP1", "")]).replacen("volts", "dimming_kw = 6.91\nvolts", 1);
    let shown = super::check_live(&format!("{garage}\n{keys}")).unwrap();
    assert!(shown.contains("on: the chargers are held to 6.91 kW"), "{shown}");
    let gateway = Gateway::start(&format!("{garage}\n{keys}"));
    let mut charger = gateway.charger("CP1");
    charger.start("driver");
    charger.await_limit(10.0);
    broker.publish("relay", "off", true);
    charger.await_limit(32.0);
    broker.publish("relay", "1", false);
    charger.await_limit(10.0);

    broker.stop();
    assert!(await_alert(&gateway, "feed_down").contains("stays as it is"));
    assert_eq!(gateway.get("/api/v1/sites/garage/dimming").json()["on"], true);
}
