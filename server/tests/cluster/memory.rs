//! How a replica takes memory from the kernel.

use std::fs;

use crate::harness::{Cluster, until};

fn may_have_huge_pages(process: &str) -> bool {
    fs::read_to_string(format!("/proc/{process}/status")).unwrap().contains("THP_enabled:\t1")
}

#[tokio::test]
async fn huge_pages_are_off_until_the_store_is_large() {
    let cluster = Cluster::start(1).await;
    let replica = cluster[0].pid().to_string();
    assert!(!may_have_huge_pages(&replica));
    cluster[0].fill("bulk", 640, 64 << 10).await;
    let inherited = may_have_huge_pages("self");
    until("it has what it inherited", async || may_have_huge_pages(&replica) == inherited).await;
}
