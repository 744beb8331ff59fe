//! On a server, what a write is judged on can go out of date between its reading and its reservation.

use crate::{
    error::Result,
    journal::{LockClaim, Tx, company::published},
};

#[derive(Clone, Default)]
pub struct Grounds {
    /// The version of the published policy, where there is such a layer.
    pub policy_version: Option<u32>,
    /// The locks under which the facts were read.
    pub locks: Vec<LockClaim>,
}

impl Grounds {
    pub fn still_hold(&self, tx: &Tx) -> Result<bool> {
        if let Some(version) = self.policy_version
            && version != published::current_number(tx)?
        {
            return Ok(false);
        }
        tx.still_holds(&self.locks)
    }
}
