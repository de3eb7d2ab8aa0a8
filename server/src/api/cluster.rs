//! Status and Recover.

use std::time::Duration;

use outis_proto::v1;
use outis_rounds::Ticket;
use tokio::time;
use tonic::Status;

use super::{
    Handler, Outcome,
    errors::{invalid, refused},
    reply::Reply,
    request::Incoming,
};

const SAVE_POLL: Duration = Duration::from_millis(10);
const SAVE_POLLS_MAX: u32 = 1000;

impl Handler<'_> {
    pub(super) async fn status(&self, body: Incoming) -> Outcome {
        self.read_request::<v1::StatusRequest>(body).await?;
        Ok(Reply::of(&self.node().visit(|driver| driver.status()).await?))
    }

    pub(super) async fn recover(&self, body: Incoming) -> Outcome {
        let request: v1::RecoverRequest = self.read_request(body).await?;
        let confirm = match request.confirm_cluster_id.as_str() {
            "" => None,
            id => Some(id.parse().map_err(|_| {
                invalid("confirm_cluster_id", "must be empty, or a cluster id as Status gives it")
            })?),
        };
        let recovery =
            self.node().visit(move |driver| driver.replica.recover(driver.now(), confirm)).await?;
        let recovery =
            recovery.map_err(|error| refused(Status::failed_precondition(error.to_string())))?;
        if recovery.new.is_some() {
            self.cluster_saved().await?;
        }
        let tickets = |tickets: &[Ticket]| tickets.iter().map(Ticket::to_string).collect();
        Ok(Reply::of(&v1::RecoverResponse {
            old_cluster_id: recovery.old.to_string(),
            new_cluster_id: recovery.new.map(|id| id.to_string()).unwrap_or_default(),
            round: recovery.round,
            facts: recovery.facts,
            lost_voters: tickets(&recovery.lost),
            heirs: tickets(&recovery.heirs),
        }))
    }

    /// A new cluster's id is given out only once a crash could not undo it.
    async fn cluster_saved(&self) -> Result<(), Status> {
        for _ in 0..SAVE_POLLS_MAX {
            if self.node().visit(|driver| driver.replica.is_cluster_saved()).await? {
                return Ok(());
            }
            time::sleep(SAVE_POLL).await;
        }
        Err(Status::unavailable("the new cluster is not on this replica's disk yet; see Status"))
    }
}
