//! Operators' calls to chargers. Two kinds also change whom the gateway lets in.

mod password;
mod start;

use super::Gateway;
use crate::site::Refusal;

impl Gateway {
    /// Makes an OCPP call, and gives the charger's result as JSON.
    pub async fn call(
        &self,
        charger: &str,
        action: &str,
        payload: String,
    ) -> Result<String, Refusal> {
        if let Some(password) = password::new_password(action, &payload) {
            self.change_password(charger, action, payload, &password).await
        } else if let Some(id_tag) = start::id_tag(action, &payload) {
            self.start_remotely(charger, action, payload, &id_tag).await
        } else {
            self.send_call(charger, action, payload).await
        }
    }
}
