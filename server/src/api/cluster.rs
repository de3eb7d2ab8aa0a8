//! `ClusterService`.

use std::time::Duration;

use outis_proto::v1::{self, cluster_service_server::ClusterService};
use outis_rounds::Ticket;
use tokio::time;
use tonic::{Request, Response, Status};

use super::{
    Handler, backup,
    errors::{invalid, refused},
    stream::Responses,
};

const SAVE_POLL: Duration = Duration::from_millis(10);
const SAVE_POLLS_MAX: u32 = 1000;

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl ClusterService for Handler {
    async fn status(&self, _: Request<v1::StatusRequest>) -> Reply<v1::StatusResponse> {
        Ok(Response::new(self.node().visit(|driver| driver.status()).await?))
    }

    type BackupStream = Responses<v1::BackupResponse>;

    async fn backup(&self, _: Request<v1::BackupRequest>) -> Reply<Self::BackupStream> {
        Ok(Response::new(backup::backup(self).await?))
    }

    async fn restore(&self, request: Request<v1::RestoreRequest>) -> Reply<v1::RestoreResponse> {
        backup::restore(self, request.into_inner()).await?;
        Ok(Response::new(v1::RestoreResponse {}))
    }

    async fn recover(&self, request: Request<v1::RecoverRequest>) -> Reply<v1::RecoverResponse> {
        let confirm = match request.get_ref().confirm_cluster_id.as_str() {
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
        Ok(Response::new(v1::RecoverResponse {
            old_cluster_id: recovery.old.to_string(),
            new_cluster_id: recovery.new.map(|id| id.to_string()).unwrap_or_default(),
            round: recovery.round,
            facts: recovery.facts,
            lost_voters: tickets(&recovery.lost),
            heirs: tickets(&recovery.heirs),
        }))
    }
}

impl Handler {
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
