//! `ObjectService`.

use outis_proto::v1::{self, object_service_server::ObjectService};
use outis_rounds::{Answer, Call, ElementKey, Fact};
use tonic::{Request, Response, Status};

use super::{Handler, errors::sole_decision, page_token::Query, stream::Responses, values, watch};

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl ObjectService for Handler {
    async fn add(&self, request: Request<v1::AddRequest>) -> Reply<v1::AddResponse> {
        let call = with(request, |request| {
            Ok(Call::add(values::name(&request.name)?, values::value(&request.value)?))
        })?;
        self.call(call).await?;
        Ok(Response::new(v1::AddResponse {}))
    }

    async fn get(&self, request: Request<v1::GetRequest>) -> Reply<v1::GetResponse> {
        let request = request.into_inner();
        let set = values::name(&request.name)?;
        let query = Query::Elements { set };
        let after = query.resume(&request.page_token, |key| key.try_into().ok().map(ElementKey))?;
        let limit = values::page_size(request.page_size)?;
        let call = Call::get(set, after, limit, values::consistency(request.consistency)?);
        let page = self.call(call).await?;
        let next_page_token = next_token(&page, |last| query.token(&last.element_key().0));
        let bytes = page.facts.iter().map(|fact| fact.value().bytes.len() + 8).sum();
        let build =
            || v1::GetResponse { values: page.facts.iter().map(wire).collect(), next_page_token };
        Ok(self.session.room.respond(bytes, build).await)
    }

    async fn write(&self, request: Request<v1::WriteRequest>) -> Reply<v1::WriteResponse> {
        let call = with(request, |request| {
            Ok(Call::write(values::name(&request.name)?, values::value(&request.value)?))
        })?;
        self.call(call).await?;
        Ok(Response::new(v1::WriteResponse {}))
    }

    async fn read(&self, request: Request<v1::ReadRequest>) -> Reply<v1::ReadResponse> {
        let call = with(request, |request| {
            Ok(Call::read(values::name(&request.name)?, values::consistency(request.consistency)?))
        })?;
        let answer = self.call(call).await?;
        Ok(self.respond_with(answer.facts.first(), |value| v1::ReadResponse { value }).await)
    }

    async fn propose(&self, request: Request<v1::ProposeRequest>) -> Reply<v1::ProposeResponse> {
        let call = with(request, |request| {
            Ok(Call::propose(values::name(&request.name)?, values::value(&request.value)?))
        })?;
        let answer = self.call(call).await?;
        let decision = sole_decision(&answer.facts)?;
        Ok(self.respond_with(decision, |decided| v1::ProposeResponse { decided }).await)
    }

    async fn contains(&self, request: Request<v1::ContainsRequest>) -> Reply<v1::ContainsResponse> {
        let call = with(request, |request| {
            let (name, value) = (values::name(&request.name)?, values::value(&request.value)?);
            Ok(Call::contains(name, value, values::consistency(request.consistency)?))
        })?;
        let present = !self.call(call).await?.facts.is_empty();
        Ok(Response::new(v1::ContainsResponse { present }))
    }

    async fn peek(&self, request: Request<v1::PeekRequest>) -> Reply<v1::PeekResponse> {
        let call = with(request, |request| {
            Ok(Call::peek(values::name(&request.name)?, values::consistency(request.consistency)?))
        })?;
        let answer = self.call(call).await?;
        let decision = sole_decision(&answer.facts)?;
        Ok(self.respond_with(decision, |decided| v1::PeekResponse { decided }).await)
    }

    async fn list(&self, request: Request<v1::ListRequest>) -> Reply<v1::ListResponse> {
        let request = request.into_inner();
        let (kind, prefix) = (values::kind(request.kind)?, values::prefix(&request.prefix)?);
        let query = Query::Names { kind, prefix };
        let after = query.resume(&request.page_token, |key| String::from_utf8(key.into()).ok())?;
        let limit = values::page_size(request.page_size)?;
        let consistency = values::consistency(request.consistency)?;
        let page =
            self.call(Call::list(kind, prefix, after.as_deref(), limit, consistency)).await?;
        let next_page_token = next_token(&page, |last| query.token(last.name().as_bytes()));
        let names = || page.facts.iter().map(Fact::name);
        let bytes = names().map(|name| name.len() + 8).sum();
        let build = || v1::ListResponse { names: names().collect(), next_page_token };
        Ok(self.session.room.respond(bytes, build).await)
    }

    type WatchStream = Responses<v1::WatchResponse>;

    async fn watch(&self, request: Request<v1::WatchRequest>) -> Reply<Self::WatchStream> {
        let request = request.into_inner();
        let (kind, name) = (values::kind(request.kind)?, values::name(&request.name)?);
        Ok(watch::open(self, kind, name.to_owned()).await?.into_response())
    }
}

impl Handler {
    async fn respond_with<T>(
        &self,
        fact: Option<&Fact>,
        build: impl FnOnce(Option<v1::Value>) -> T,
    ) -> Response<T> {
        let bytes = fact.map_or(0, |fact| fact.value().bytes.len());
        self.session.room.respond(bytes, || build(fact.map(wire))).await
    }
}

/// Frees the request before its call waits: the call has its own copy of the value.
fn with<T>(
    request: Request<T>,
    call: impl FnOnce(&T) -> Result<Call, Status>,
) -> Result<Call, Status> {
    call(request.get_ref())
}

fn next_token(page: &Answer, token: impl FnOnce(&Fact) -> String) -> String {
    page.facts.last().filter(|_| page.more).map(token).unwrap_or_default()
}

fn wire(fact: &Fact) -> v1::Value {
    values::to_wire(fact.value())
}
