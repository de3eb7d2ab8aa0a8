//! `ObjectService`.

use outis_proto::v1;
use outis_rounds::{Answer, Call, ElementKey, Fact};
use prost::Message;
use tonic::Status;

use super::{
    Handler, Outcome, errors::sole_decision, page_token::Query, reply::Reply, request::Incoming,
    values,
};

impl Handler<'_> {
    pub(super) async fn add(&self, body: Incoming) -> Outcome {
        self.call_for(body, |request: v1::AddRequest| {
            Ok(Call::add(values::name(&request.name)?, values::value(&request.value)?))
        })
        .await?;
        Ok(Reply::of(&v1::AddResponse {}))
    }

    pub(super) async fn get(&self, body: Incoming) -> Outcome {
        let request: v1::GetRequest = self.read_request(body).await?;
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
        Ok(Reply::Message(self.session.room.encode(bytes, build).await))
    }

    pub(super) async fn write(&self, body: Incoming) -> Outcome {
        self.call_for(body, |request: v1::WriteRequest| {
            Ok(Call::write(values::name(&request.name)?, values::value(&request.value)?))
        })
        .await?;
        Ok(Reply::of(&v1::WriteResponse {}))
    }

    pub(super) async fn read(&self, body: Incoming) -> Outcome {
        let call = |request: v1::ReadRequest| {
            Ok(Call::read(values::name(&request.name)?, values::consistency(request.consistency)?))
        };
        let answer = self.call_for(body, call).await?;
        Ok(self.reply_with(answer.facts.first(), |value| v1::ReadResponse { value }).await)
    }

    pub(super) async fn propose(&self, body: Incoming) -> Outcome {
        let call = |request: v1::ProposeRequest| {
            Ok(Call::propose(values::name(&request.name)?, values::value(&request.value)?))
        };
        let answer = self.call_for(body, call).await?;
        let decision = sole_decision(&answer.facts)?;
        Ok(self.reply_with(decision, |decided| v1::ProposeResponse { decided }).await)
    }

    pub(super) async fn contains(&self, body: Incoming) -> Outcome {
        let call = |request: v1::ContainsRequest| {
            let (name, value) = (values::name(&request.name)?, values::value(&request.value)?);
            Ok(Call::contains(name, value, values::consistency(request.consistency)?))
        };
        let present = !self.call_for(body, call).await?.facts.is_empty();
        Ok(Reply::of(&v1::ContainsResponse { present }))
    }

    pub(super) async fn peek(&self, body: Incoming) -> Outcome {
        let call = |request: v1::PeekRequest| {
            Ok(Call::peek(values::name(&request.name)?, values::consistency(request.consistency)?))
        };
        let answer = self.call_for(body, call).await?;
        let decision = sole_decision(&answer.facts)?;
        Ok(self.reply_with(decision, |decided| v1::PeekResponse { decided }).await)
    }

    pub(super) async fn list(&self, body: Incoming) -> Outcome {
        let request: v1::ListRequest = self.read_request(body).await?;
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
        Ok(Reply::Message(self.session.room.encode(bytes, build).await))
    }

    /// Frees the request before its call waits: the call has its own copy of the value.
    async fn call_for<T: Message + Default>(
        &self,
        body: Incoming,
        call: impl FnOnce(T) -> Result<Call, Status>,
    ) -> Result<Answer, Status> {
        let call = call(self.read_request(body).await?)?;
        self.call(call).await
    }

    async fn reply_with<T: Message>(
        &self,
        fact: Option<&Fact>,
        build: impl FnOnce(Option<v1::Value>) -> T,
    ) -> Reply {
        let bytes = fact.map_or(0, |fact| fact.value().bytes.len());
        Reply::Message(self.session.room.encode(bytes, || build(fact.map(wire))).await)
    }
}

fn next_token(page: &Answer, token: impl FnOnce(&Fact) -> String) -> String {
    page.facts.last().filter(|_| page.more).map(token).unwrap_or_default()
}

fn wire(fact: &Fact) -> v1::Value {
    values::to_wire(fact.value())
}
