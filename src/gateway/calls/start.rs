//! Admits the id tag of an operator's remote start, so that the transaction which follows is accepted.

use serde_json::Value;

use crate::{
    gateway::Gateway,
    site::{Command, Refusal},
};

impl Gateway {
    /// Sends a call that starts a transaction for `id_tag`.
    pub(super) async fn start_remotely(
        &self,
        charger: &str,
        action: &str,
        payload: String,
        id_tag: &str,
    ) -> Result<String, Refusal> {
        let directory = self.directory();
        // A CPMS decides on tags itself.
        let Some((id, _, site)) =
            directory.charger(charger).filter(|found| found.1.upstream.is_none())
        else {
            return self.send_call(charger, action, payload).await;
        };
        let admit = |admit| {
            let command =
                Command::AdmitStart { charger: id.clone(), id_tag: id_tag.to_owned(), admit };
            self.command(&site.id, command)
        };
        admit(true).await?;
        let result = self.send_call(charger, action, payload).await;
        let answer = result.as_ref().ok().and_then(|json| serde_json::from_str::<Value>(json).ok());
        let status = answer.as_ref().and_then(|answer| answer["status"].as_str());
        if !status.is_some_and(|status| status.eq_ignore_ascii_case("Accepted")) {
            // If this fails, the admission runs out by itself.
            let _ = admit(false).await;
        }
        result
    }
}

/// The tag of a `RemoteStartTransaction` or a `RequestStartTransaction`.
pub fn id_tag(action: &str, payload: &str) -> Option<String> {
    let places =
        [("RemoteStartTransaction", "/idTag"), ("RequestStartTransaction", "/idToken/idToken")];
    let (_, pointer) = places.into_iter().find(|place| place.0.eq_ignore_ascii_case(action))?;
    serde_json::from_str::<Value>(payload).ok()?.pointer(pointer)?.as_str().map(str::to_owned)
}
