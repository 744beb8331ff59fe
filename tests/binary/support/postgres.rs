//! The cluster that scripts/postgres starts. Without it, every world keeps its journal in a file.

use tokio_postgres::NoTls;

/// The address of an empty database.
pub fn new_database() -> Option<String> {
    let cluster = std::env::var("TEST_DATABASE_URL").ok()?;
    let name = format!("world_{}", uuid::Uuid::new_v4().simple());
    execute(
        &format!("{cluster}/postgres"),
        &format!("CREATE DATABASE {name}"),
    )
    .unwrap();
    Some(format!("{cluster}/{name}"))
}

/// Only so that a long run does not fill the disk.
pub fn drop_database(url: &str) {
    let (cluster, name) = url.rsplit_once('/').unwrap();
    let _ = execute(
        &format!("{cluster}/postgres"),
        &format!("DROP DATABASE {name} WITH (FORCE)"),
    );
}

pub fn execute(url: &str, sql: &str) -> Result<(), tokio_postgres::Error> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    runtime.block_on(async {
        let (client, connection) = tokio_postgres::connect(url, NoTls).await?;
        tokio::spawn(connection);
        client.batch_execute(sql).await
    })
}

/// As after a power cut. It takes every other test's database with it, so only a test that runs alone may.
pub fn crash_and_restart() {
    let command = std::env::var("TEST_DATABASE_RESTART").unwrap();
    let status = std::process::Command::new("sh")
        .args(["-c", &command])
        .status();
    assert!(status.unwrap().success());
}
