//! The way from a finished span to the collector: a bounded queue and threads of its own.

use std::{
    env, fs,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, SystemTime},
};

use anyhow::{Context as _, ensure};
use opentelemetry::{
    Context, InstrumentationScope, KeyValue,
    trace::{SpanContext, SpanId, SpanKind, Status, TraceFlags, TraceId, TracerProvider},
};
use opentelemetry_otlp::WithTonicConfig;
use opentelemetry_sdk::{
    Resource,
    error::OTelSdkResult,
    trace::{
        self as sdk, BatchSpanProcessor, SdkTracer, SdkTracerProvider, SpanData, SpanExporter,
        SpanProcessor,
    },
};
use tokio::runtime::{self, Runtime};
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

use super::sampler::Sampler;
use crate::mesh::{RELEASE, host_name};

/// All that a dead collector may add to an exit.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);
const SYSTEM_ROOTS: &str = "/etc/ssl/certs/ca-certificates.crt";

/// Owns the export. Dropping it flushes.
pub struct Pipeline {
    provider: SdkTracerProvider,
    traces: Traces,
    /// Keeps the collector's connection off the replica's threads, and alive after they stop.
    runtime: Option<Runtime>,
}

/// Where a replica hands in spans.
#[derive(Clone)]
pub struct Traces {
    pub(super) sampler: Sampler,
    queue: Queue,
    scope: InstrumentationScope,
}

/// A span that is over already, with ids of our choosing. No tracer can make one.
pub(super) struct PastSpan {
    pub name: &'static str,
    pub trace: TraceId,
    pub id: SpanId,
    pub parent: SpanId,
    pub start: SystemTime,
    pub end: SystemTime,
    pub attributes: Vec<KeyValue>,
}

impl Pipeline {
    /// `None` unless the `OTEL_*` variables name an endpoint.
    pub fn from_environment() -> anyhow::Result<Option<Self>> {
        let off = variable("OTEL_SDK_DISABLED").is_some_and(|on| on.eq_ignore_ascii_case("true"))
            || variable("OTEL_TRACES_EXPORTER").is_some_and(|exporter| exporter == "none");
        let Some(endpoint) = exporter_variable("ENDPOINT").filter(|_| !off) else {
            return Ok(None);
        };
        let protocol = exporter_variable("PROTOCOL").unwrap_or_else(|| "grpc".to_owned());
        ensure!(
            protocol == "grpc",
            "OTEL_EXPORTER_OTLP_PROTOCOL is {protocol:?}, and Outis exports only over grpc \
             (usually port 4317)"
        );
        let sampler = Sampler::parse(
            variable("OTEL_TRACES_SAMPLER").as_deref(),
            variable("OTEL_TRACES_SAMPLER_ARG").as_deref(),
        )?;
        let runtime = runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("outis-otlp")
            .enable_all()
            .build()?;
        let exporter = {
            let _inside = runtime.enter();
            exporter(&endpoint).context("OTEL_EXPORTER_OTLP_ENDPOINT")?
        };
        let exporter = Reporting { exporter, failing: AtomicBool::new(false) };
        let mut processor = BatchSpanProcessor::builder(exporter).build();
        processor.set_resource(&resource());
        let queue = Queue(Arc::new(processor));
        let provider = SdkTracerProvider::builder()
            .with_sampler(sdk::Sampler::AlwaysOn)
            .with_span_processor(queue.clone())
            .build();
        let scope = InstrumentationScope::builder("outis").with_version(RELEASE).build();
        let traces = Traces { sampler, queue, scope };
        Ok(Some(Self { provider, traces, runtime: Some(runtime) }))
    }

    pub fn tracer(&self) -> SdkTracer {
        self.provider.tracer_with_scope(self.traces.scope.clone())
    }

    pub fn traces(&self) -> Traces {
        self.traces.clone()
    }
}

impl Drop for Pipeline {
    fn drop(&mut self) {
        // A failure has had its line in the log.
        let _ = self.provider.shutdown_with_timeout(FLUSH_TIMEOUT);
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

impl Traces {
    /// Never blocks: a full queue drops the span.
    pub(super) fn emit(&self, span: PastSpan) {
        self.queue.on_end(SpanData {
            span_context: sampled(span.trace, span.id),
            parent_span_id: span.parent,
            parent_span_is_remote: false,
            span_kind: SpanKind::Internal,
            name: span.name.into(),
            start_time: span.start,
            end_time: span.end,
            attributes: span.attributes,
            dropped_attributes_count: 0,
            events: Default::default(),
            links: Default::default(),
            status: Status::Unset,
            instrumentation_scope: self.scope.clone(),
        });
    }
}

pub(super) fn sampled(trace: TraceId, span: SpanId) -> SpanContext {
    SpanContext::new(trace, span, TraceFlags::SAMPLED, false, Default::default())
}

pub(super) fn random_span_id() -> SpanId {
    fastrand::u64(1..).into()
}

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

fn exporter_variable(suffix: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{suffix}"))
        .or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{suffix}")))
}

/// The exporter reads the endpoint, headers and timeout by itself, but no certificates.
fn exporter(endpoint: &str) -> anyhow::Result<opentelemetry_otlp::SpanExporter> {
    let builder = opentelemetry_otlp::SpanExporter::builder().with_tonic();
    if endpoint.starts_with("http://") {
        return Ok(builder.build()?);
    }
    ensure!(endpoint.starts_with("https://"), "expected http://HOST:PORT or https://HOST:PORT");
    let read = |path: String| fs::read(&path).with_context(|| format!("cannot read {path:?}"));
    let roots = exporter_variable("CERTIFICATE").or_else(|| variable("SSL_CERT_FILE"));
    let roots = read(roots.unwrap_or_else(|| SYSTEM_ROOTS.to_owned()))?;
    let mut tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(roots));
    if let Some((cert, key)) =
        exporter_variable("CLIENT_CERTIFICATE").zip(exporter_variable("CLIENT_KEY"))
    {
        tls = tls.identity(Identity::from_pem(read(cert)?, read(key)?));
    }
    Ok(builder.with_tls_config(tls).build()?)
}

/// The environment's resource, over our defaults.
fn resource() -> Resource {
    let given = Resource::builder().build();
    let given = given.iter().filter(|(key, value)| {
        key.as_str() != "service.name" || !value.as_str().starts_with("unknown_service")
    });
    let host = host_name();
    Resource::builder_empty()
        .with_attributes([
            KeyValue::new("service.name", "outis"),
            KeyValue::new("service.version", RELEASE),
            KeyValue::new("service.instance.id", format!("{host}-{}", std::process::id())),
            KeyValue::new("host.name", host),
        ])
        .with_attributes(given.map(|(key, value)| KeyValue::new(key.clone(), value.clone())))
        .build()
}

/// One queue for the tracer's spans and for past ones.
#[derive(Clone, Debug)]
struct Queue(Arc<BatchSpanProcessor>);

impl SpanProcessor for Queue {
    fn on_start(&self, _: &mut sdk::Span, _: &Context) {}

    fn on_end(&self, span: SpanData) {
        self.0.on_end(span);
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.0.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.0.shutdown_with_timeout(timeout)
    }
}

/// Logs one line when exports begin to fail, and one when they work again.
#[derive(Debug)]
struct Reporting {
    exporter: opentelemetry_otlp::SpanExporter,
    failing: AtomicBool,
}

impl SpanExporter for Reporting {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let result = self.exporter.export(batch).await;
        match (&result, self.failing.swap(result.is_err(), Relaxed)) {
            (Err(error), false) => {
                tracing::warn!(error = error.to_string(), "the collector takes no spans");
            }
            (Ok(()), true) => tracing::info!("the collector takes spans again"),
            _ => {}
        }
        result
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.exporter.set_resource(resource);
    }
}
