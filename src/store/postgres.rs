//! What a PostgreSQL server must offer before it is used: a trusted certificate, and Unicode.

use std::{env, path::PathBuf};

use sqlx::postgres::{PgConnectOptions, PgSslMode};
use url::Url;

use super::{Error, sql::Database};

/// Verifies the server wherever libpq does. That is also under `sslmode=require`, if there is a file of authorities.
pub fn verifying(options: PgConnectOptions, url: &str) -> PgConnectOptions {
    use PgSslMode::{Require, VerifyCa, VerifyFull};
    let keys = ["sslrootcert", "ssl-root-cert", "ssl-ca"];
    let in_url = Url::parse(url).ok().and_then(|url| {
        let pairs = url.query_pairs().filter(|(key, _)| keys.contains(&&**key));
        pairs.last().map(|(_, file)| PathBuf::from(&*file))
    });
    let named = in_url.or_else(|| env::var_os("PGSSLROOTCERT").map(PathBuf::from));
    let file = named.clone().or_else(|| Some(env::home_dir()?.join(".postgresql/root.crt")));
    match (options.get_ssl_mode(), file.filter(|file| file.exists()), named) {
        (Require, Some(file), _) => options.ssl_mode(VerifyCa).ssl_root_cert(file),
        (VerifyCa | VerifyFull, Some(file), _) => options.ssl_root_cert(file),
        (Require, None, Some(file)) => {
            tracing::warn!(
                "there is no file {}, so PostgreSQL's certificate is not verified",
                file.display()
            );
            options
        }
        _ => options,
    }
}

/// Adds the remedy to an error about the server's certificate.
pub fn explain(error: sqlx::Error) -> Error {
    let cause = error.to_string();
    let remedy = if cause.contains("CaUsedAsEndEntity") {
        "it is marked as an authority, so issue the server one with basicConstraints=CA:FALSE"
    } else if cause.contains("UnsupportedCertVersion") {
        "it is of X.509 version 1, so issue the server one with a subjectAltName"
    } else if cause.contains("invalid peer certificate") {
        "`sslrootcert` must name the authority that signed it"
    } else {
        return error.into();
    };
    Error::Refused(format!("the server's certificate is not trusted; {remedy} ({cause})"))
}

/// In another encoding, one charger's name that it cannot hold would fail every write of its site.
pub async fn require_unicode(database: &Database) -> Result<(), Error> {
    let found = database.read("SELECT current_setting('server_encoding')", &[]).await?;
    match found.first().map(|row| row.text(0)).transpose()?.as_deref() {
        // SQL_ASCII keeps bytes as they are.
        Some("UTF8" | "SQL_ASCII") | None => Ok(()),
        Some(encoding) => Err(Error::Refused(format!(
            "its encoding is {encoding}, which cannot hold every name that a charger may send; make a database with \
             `createdb --encoding UTF8 --template template0 NAME`, and copy any data there with `wattbid move`"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn require_verifies_the_server_if_there_is_a_file_of_authorities() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mode = |mode: &str, suffix: &str| {
            let url = format!(
                "postgres://db/x?sslmode={mode}&sslrootcert={}{suffix}",
                file.path().display()
            );
            verifying(url.parse().unwrap(), &url).get_ssl_mode()
        };
        assert!(matches!(mode("require", ""), PgSslMode::VerifyCa));
        assert!(matches!(mode("require", ".missing"), PgSslMode::Require));
        assert!(matches!(mode("verify-full", ""), PgSslMode::VerifyFull));
    }
}
