//! `wattbid serve`: runs the gateway until it is told to stop.

use std::{
    io::{self, Write},
    net::{IpAddr, SocketAddr},
    panic, thread,
};

use anyhow::{Context, Result};
use tokio::{
    runtime::Builder,
    signal::unix::{SignalKind, signal},
    task::{JoinHandle, spawn_blocking},
};

use super::config_file::ConfigFile;
use crate::{
    config::Config,
    gateway::{Clock, Gateway, ListenerSettings, Server, Supervisor},
    units::Timestamp,
};

const EXAMPLES: &str = "\
Examples:
  wattbid init && wattbid serve
  WATTBID_TOKEN=... wattbid serve --config /etc/wattbid/wattbid.toml

SIGHUP reads the configuration again. SIGTERM stores and answers what has come in, and then stops.";

/// Run the gateway, for chargers, the dashboard and the API
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    config: ConfigFile,
    /// Start the gateway's clock at this time, to test it on a database from another date
    #[arg(long, value_name = "TIME", hide = true)]
    clock: Option<Timestamp>,
}

pub fn run(args: &Args) -> Result<()> {
    // Reading a large file frees much memory. glibc hands a finished thread's to the next one.
    let config = thread::scope(|scope| scope.spawn(|| args.config.load()).join());
    let config = config.unwrap_or_else(|panic| panic::resume_unwind(panic))?;
    // One core is left to the store and the planners, which have threads of their own.
    let workers = thread::available_parallelism().map_or(1, |cores| cores.get() - 1).max(1);
    let runtime = Builder::new_multi_thread().worker_threads(workers).enable_all().build();
    let runtime = runtime.context("cannot start threads")?;
    let outcome = runtime.block_on(serve(&args.config, config, args.clock));
    // A plan that is still being made is of no use now.
    runtime.shutdown_background();
    outcome
}

async fn serve(file: &ConfigFile, config: Config, start: Option<Timestamp>) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    // A limit on the size of files then fails a write, as a full disk does, and ends no process.
    let _too_large = signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
    let clock = start.map_or(Clock::System, |start| Clock::scaled(start, 1.0));
    let server = Server::start(config.gateway, clock).await?;
    let gateway = server.gateway();
    let supervisor = server.supervisor();
    let mut reloads = gateway.reloads();
    let token = gateway.first_token().await?;
    // Before any charger is let in, so that a new webhook misses no session.
    let mut feeds = crate::feeds::start(gateway.clone(), config.feeds).await;
    // A gateway whose output is closed still serves.
    let _ = print_addresses(&server, token.as_deref());

    let reloading = async {
        loop {
            let responder = tokio::select! {
                _ = hangup.recv() => None,
                responder = reloads.recv() => responder,
            };
            let outcome =
                reload(file, &gateway, &supervisor, &mut feeds).await.map_err(|e| format!("{e:#}"));
            match &outcome {
                Ok(()) => tracing::info!("the new configuration is in force"),
                Err(problem) => tracing::error!("the old configuration stays in force: {problem}"),
            }
            if let Some(responder) = responder {
                let _ = responder.send(outcome);
            }
        }
    };
    let stop = async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            () = reloading => {}
        }
        tracing::info!("stopping");
    };
    server.run(crate::web::router(gateway.clone()), stop).await
}

async fn reload(
    file: &ConfigFile,
    gateway: &Gateway,
    supervisor: &Supervisor,
    feeds: &mut JoinHandle<()>,
) -> Result<()> {
    let file = file.clone();
    let config = spawn_blocking(move || file.load()).await??;
    supervisor.apply(config.gateway).await.map_err(anyhow::Error::msg)?;
    feeds.abort();
    let _ = (&mut *feeds).await;
    *feeds = crate::feeds::start(gateway.clone(), config.feeds).await;
    Ok(())
}

fn print_addresses(server: &Server, token: Option<&str>) -> io::Result<()> {
    let settings = server.gateway().settings();
    let secure = |listener: &ListenerSettings| if listener.tls.is_some() { "s" } else { "" };
    let mut out = io::stdout().lock();
    if let Some(token) = token {
        writeln!(
            out,
            "Admin token: {token}\nKeep it: it signs you in to the dashboard, and is not shown again. WATTBID_TOKEN sets another.\n"
        )?;
    }
    writeln!(out, "Chargers   ws{}://{}/ocpp/<id>", secure(&settings.server.ocpp), server.ocpp)?;
    writeln!(out, "Dashboard  http{}://{}/", secure(&settings.server.http), server.http)?;
    any_address_hint([server.ocpp, server.http]).map_or(Ok(()), |hint| writeln!(out, "{hint}"))
}

/// `0.0.0.0` means every address of this computer, and cannot be entered in a charger or a browser.
fn any_address_hint(listeners: [SocketAddr; 2]) -> Option<String> {
    let any = listeners.iter().map(SocketAddr::ip).find(IpAddr::is_unspecified)?;
    Some(format!("In place of {any}, enter this computer's address in your network."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_listener_on_every_address_needs_explaining() {
        let [local, any] = ["127.0.0.1:8080", "0.0.0.0:9000"].map(|text| text.parse().unwrap());
        assert_eq!(any_address_hint([local, local]), None);
        assert!(any_address_hint([any, local]).unwrap().starts_with("In place of 0.0.0.0,"));
    }
}
