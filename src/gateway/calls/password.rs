//! Adopts the password that an operator's call sets.

use serde_json::Value;

use crate::{
    gateway::{Gateway, Login, Secret},
    ocpp::LinkView,
    site::Refusal,
    store,
};

impl Gateway {
    /// Sends a call that sets `password`.
    pub(super) async fn change_password(
        &self,
        charger: &str,
        action: &str,
        payload: String,
        password: &str,
    ) -> Result<String, Refusal> {
        let Some(configured) = self.configured_password(charger) else {
            return self.send_call(charger, action, payload).await;
        };
        let link = serde_json::from_str::<LinkView>(&self.inspect(charger).await?);
        if link.is_ok_and(|link| !link.online) {
            return Err(Refusal::Unavailable(format!("charger {charger} is offline")));
        }
        let passwords = &self.0.passwords;
        let hash = passwords.offer(charger, &configured, password).await.map_err(not_stored)?;
        let result = self.send_call(charger, action, payload).await;
        let settled = match result.as_deref().map(password_status) {
            Ok(Some(status)) if status.eq_ignore_ascii_case("Accepted") => {
                passwords.confirm(charger, &configured, &hash).await
            }
            // Both passwords stay good until the charger shows which one it has.
            Ok(Some(status)) if status.eq_ignore_ascii_case("RebootRequired") => Ok(()),
            Ok(None) | Err(Refusal::Unavailable(_)) => Ok(()),
            Ok(Some(_)) | Err(_) => passwords.withdraw(charger, &configured, &hash).await,
        };
        if let Err(error) = settled {
            tracing::warn!(charger, "both its old and its new password let it in for now: {error}");
        }
        result
    }

    /// Whether a password that was sent to the charger has replaced its configured one.
    pub async fn has_changed_password(&self, charger: &str) -> Result<bool, store::Error> {
        match self.configured_password(charger) {
            Some(configured) => self.0.passwords.is_changed(charger, &configured).await,
            None => Ok(false),
        }
    }

    /// Lets the charger in with its configured password again, and with no other.
    pub async fn forget_changed_password(&self, charger: &str) -> Result<(), Refusal> {
        self.0.passwords.forget(charger).await.map_err(not_stored)
    }

    fn configured_password(&self, charger: &str) -> Option<Secret> {
        match &self.directory().charger(charger)?.1.login {
            Login::Password(secret) => Some(secret.clone()),
            Login::Open | Login::Certificate { .. } => None,
        }
    }
}

fn not_stored(error: store::Error) -> Refusal {
    Refusal::Unavailable(format!("the password is unchanged, as the store failed: {error}"))
}

/// The password that a `ChangeConfiguration` or a `SetVariables` sets.
pub fn new_password(action: &str, payload: &str) -> Option<String> {
    let payload: Value = serde_json::from_str(payload).ok()?;
    let value = if action.eq_ignore_ascii_case("ChangeConfiguration") {
        is(&payload["key"], "AuthorizationKey").then_some(&payload["value"])?
    } else if action.eq_ignore_ascii_case("SetVariables") {
        &password_item(&payload["setVariableData"])?["attributeValue"]
    } else {
        return None;
    };
    value.as_str().filter(|password| !password.is_empty()).map(str::to_owned)
}

/// What the charger answered about its password, if that can be told.
fn password_status(result: &str) -> Option<String> {
    let result: Value = serde_json::from_str(result).ok()?;
    let item = password_item(&result["setVariableResult"]);
    item.map_or(&result["status"], |item| &item["attributeStatus"]).as_str().map(str::to_owned)
}

fn password_item(items: &Value) -> Option<&Value> {
    items.as_array()?.iter().rfind(|item| is(&item["variable"]["name"], "BasicAuthPassword"))
}

fn is(value: &Value, name: &str) -> bool {
    value.as_str().is_some_and(|text| text.eq_ignore_ascii_case(name))
}
