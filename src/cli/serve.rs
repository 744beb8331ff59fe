//! `serve`.

use std::{net::SocketAddr, num::NonZeroU32, str::FromStr};

use super::{
    Context,
    output::{say, tell},
};
use crate::{
    error::{Failure, Result},
    journal::exit,
    server::{self, Options, Running, SAMPLE_PEOPLE, SAMPLE_TOKEN_MARK, Transport},
    settings::{Given, Settings},
};

const USUAL_ADDRESS: &str = "127.0.0.1:8080";
const USUAL_MAX_CONNECTIONS: u32 = 4096;
const USUAL_CALLER_RATE: u32 = 100;

pub async fn run(context: &Context) -> Result<()> {
    context.refuse_bridge()?;
    let settings = context.settings()?;
    let options = options(settings)?;

    // It listens from here on, so that a signal during the start is not lost.
    exit::leave_signals_to_the_command();
    let told_to_stop = stop_signal()?;
    let running = server::start(settings.clone(), options).await?;
    announce(&running, settings);

    told_to_stop.await;
    tracing::info!("Stopping, once the calls under way have ended.");
    running.stop().await;
    Ok(())
}

fn options(settings: &Settings) -> Result<Options> {
    let given = &settings.given;
    let count = |name, usual| {
        let count = parsed::<NonZeroU32>(given, name, "a whole number above zero")?;
        Ok::<_, Failure>(count.map_or(usual, NonZeroU32::get))
    };
    Ok(Options {
        listen: socket_address("listen", given.get("listen").unwrap_or(USUAL_ADDRESS))?,
        public_url: parsed(
            given,
            "public-url",
            "an address such as https://books.example.com",
        )?,
        transport: transport(settings)?,
        metrics_listen: given
            .get("metrics-listen")
            .map(|text| socket_address("metrics-listen", text))
            .transpose()?,
        max_connections: count("max-connections", USUAL_MAX_CONNECTIONS)? as usize,
        caller_rate: count("caller-rate", USUAL_CALLER_RATE)?,
    })
}

fn parsed<T: FromStr>(given: &Given, name: &str, expected: &str) -> Result<Option<T>> {
    let parsed = given.get(name).map(str::parse).transpose();
    parsed
        .map_err(|_| Failure::config(format!("--{name} must be {expected}.")).action("Correct it."))
}

fn socket_address(name: &str, text: &str) -> Result<SocketAddr> {
    text.replace("localhost:", "127.0.0.1:")
        .parse()
        .map_err(|_| {
            Failure::config(format!("--{name} must be an IP address and a port."))
                .action("Write it as 127.0.0.1:8080, or as 0.0.0.0:8080 for every network.")
        })
}

fn transport(settings: &Settings) -> Result<Transport> {
    let given = &settings.given;
    match (
        given.path("tls-cert"),
        given.path("tls-key"),
        settings.behind_proxy,
    ) {
        (None, None, false) => Ok(Transport::Plain),
        (None, None, true) => Ok(Transport::BehindProxy),
        (Some(certificate), Some(key), false) => Ok(Transport::Tls { certificate, key }),
        _ => Err(
            Failure::config("Give both --tls-cert and --tls-key, or else --behind-proxy.")
                .action("Correct it."),
        ),
    }
}

/// The one line on stdout is the address, for whatever started the server.
fn announce(running: &Running, settings: &Settings) {
    let url = running.public_url();
    tracing::info!("Listening on {}.", running.address);
    if let Some(address) = running.metrics_address {
        tracing::info!("Metrics are at http://{address}/metrics.");
    }
    say(url);
    tell(&format!(
        "The console is at {url}/, and hosts connect to {url}/mcp. Ctrl+C stops the server."
    ));

    if settings.sandbox {
        let people = SAMPLE_PEOPLE.map(|(name, _)| name).join(", ");
        tell(&format!(
            "The company is simulated, and anyone can sign in as its fictional people: {people}. \
             A host sends the bearer token {SAMPLE_TOKEN_MARK}clerk."
        ));
    }
}

#[cfg(unix)]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let listen = |kind| {
        signal(kind)
            .map_err(|cause| Failure::config(format!("Cannot listen for signals: {cause}.")))
    };
    let mut terminate = listen(SignalKind::terminate())?;
    let mut interrupt = listen(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async {
        let _ = tokio::signal::ctrl_c().await;
    })
}
