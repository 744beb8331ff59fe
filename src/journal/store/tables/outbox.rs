use crate::journal::store::cells::params;
use crate::{
    error::Result,
    journal::store::{
        Transaction,
        rows::{Backlog, Lease, NewParcel, Parcel},
    },
    values::clock::Timestamp,
};

/// Events that their webhook has not yet accepted.
pub struct Outbox<'a> {
    pub(in crate::journal::store) db: Transaction<'a>,
}

impl Outbox<'_> {
    pub fn insert(&self, parcel: &NewParcel) -> Result<()> {
        self.db.execute(
            "INSERT INTO outbox (id, url, secret, body, created, due)
             VALUES (:id, :url, :secret, :body, :created, :due)",
            params! {
                ":id": parcel.id,
                ":url": parcel.url,
                ":secret": parcel.secret,
                ":body": parcel.body,
                ":created": parcel.created,
                ":due": parcel.due,
            },
        )
    }

    pub fn backlog(&self) -> Result<Backlog> {
        let sql = "SELECT min(due) AS next_due, count(*) AS waiting FROM outbox";
        let backlog = self.db.first(sql, &[], |row| {
            Ok(Backlog {
                next_due: row.get("next_due")?,
                waiting: row.get("waiting")?,
            })
        })?;
        Ok(backlog.unwrap_or_default())
    }

    /// The names of the variables whose secrets the waiting events are to be signed with.
    pub fn secret_names(&self) -> Result<Vec<String>> {
        let sql = "SELECT DISTINCT secret FROM outbox";
        self.db.all(sql, &[], |row| row.get("secret"))
    }

    /// Makes the oldest due parcels due at the lease's end, and returns them in any order.
    pub fn lease(&self, lease: &Lease) -> Result<Vec<Parcel>> {
        self.db.all(
            "UPDATE outbox
             SET due = :until
             WHERE n IN (
                 SELECT n FROM outbox
                 WHERE due <= :due_by AND secret = :secret
                 ORDER BY n
                 LIMIT :limit
             )
             RETURNING n, id, url, body, attempts",
            params! {
                ":until": lease.until,
                ":due_by": lease.due_by,
                ":secret": lease.secret,
                ":limit": lease.limit,
            },
            |row| {
                Ok(Parcel {
                    n: row.get("n")?,
                    id: row.get("id")?,
                    url: row.get("url")?,
                    secret: lease.secret.to_owned(),
                    body: row.get("body")?,
                    attempts: row.get("attempts")?,
                })
            },
        )
    }

    /// Counts a failed attempt, and sets the time of the next.
    pub fn reschedule(&self, n: i64, due: Timestamp) -> Result<()> {
        self.db.execute(
            "UPDATE outbox SET attempts = attempts + 1, due = :due WHERE n = :n",
            params! {":n": n, ":due": due},
        )
    }

    pub fn delete(&self, n: i64) -> Result<()> {
        self.db
            .execute("DELETE FROM outbox WHERE n = :n", params! {":n": n})
    }

    pub fn delete_created_before(&self, before: Timestamp) -> Result<()> {
        self.db.execute(
            "DELETE FROM outbox WHERE created < :before",
            params! {":before": before},
        )
    }
}
