//! The controller's responses to a gateway's requests.

use planaria_coding::ObjectId;
use planaria_gateway::internal::Answer;
use planaria_protocol::internal::{Entry, Rejection, Request, Response};
use planaria_protocol::{Contact, Instruction, PutError};
use tokio::sync::oneshot;

use super::driver::{Driver, wall_clock_micros};
use super::mailbox::When;
use crate::machine::internal::{Event, Machine, Opened, Removal};

/// Where the answer to a request goes.
pub(super) type Asker = oneshot::Sender<Result<Answer, Rejection>>;

/// What a lease keeps open.
pub(super) enum Transfer {
    Put(ObjectId),
    Get(ObjectId),
}

/// What the controller has decided about a request.
enum Decision {
    Respond(Response),
    /// It responds so once the machine has given its answer with this id, unless that is an error.
    Await(ObjectId, Response),
}

impl Driver {
    pub(super) fn answer(&mut self, request: Request, asker: Asker) {
        let when = match request {
            Request::Seal(..) | Request::BeginPack(..) | Request::Remove(..) => When::AfterCommit,
            _ => When::AtOnce,
        };
        let answer = match self.decide(request) {
            Ok(Decision::Await(id, response)) => {
                return drop(self.unanswered.insert(id, (asker, response)));
            }
            Ok(Decision::Respond(mut response)) => {
                let session = |node: &mut Contact| self.sessions.for_gateway(node.id);
                let sessions = response.nodes().into_iter().map(session).collect();
                Ok((response, sessions))
            }
            Err(rejection) => Err(rejection),
        };
        self.reply(when, Box::new(move || drop(asker.send(answer))));
    }

    /// Answers the end of a put, or a delete that has waited for nodes, as the machine has decided.
    pub(super) fn answer_late(&mut self, id: ObjectId, outcome: Result<(), PutError>) {
        if let Some((asker, response)) = self.unanswered.remove(&id) {
            let answer = outcome.map(|()| (response, Vec::new()));
            let _ = asker.send(answer.map_err(Rejection::Put));
        }
    }

    fn decide(&mut self, request: Request) -> Result<Decision, Rejection> {
        let (machine, now) = (&mut self.machine, self.now);
        if request.needs_names() && !machine.knows_names() {
            return Err(Rejection::CatchingUp);
        }
        Ok(Decision::Respond(match request {
            Request::Begin(lease, options, size, format) => {
                check_labels(machine)?;
                let begun = machine.begin_put(now, &options, size, format);
                let upload = begun.map_err(|error| not_begun(machine, error))?;
                self.leases.insert(lease, Transfer::Put(upload.id));
                Response::Begun(upload)
            }
            Request::BeginPack(lease, options, size, names) => {
                check_labels(machine)?;
                let begun = machine.begin_pack(now, (&options, size), names, wall_clock_micros());
                match begun.map_err(|error| not_begun(machine, error))? {
                    Some(pack) => {
                        self.leases.insert(lease, Transfer::Put(pack.upload.id));
                        Response::PackBegun(pack.upload, pack.version, pack.members)
                    }
                    None => Response::NoPacks,
                }
            }
            Request::Seal(id, ..) if !machine.is_writing(id) => return Err(Rejection::LeaseEnded),
            Request::Finish(manifest, _) | Request::FinishPack(manifest, ..)
                if !machine.awaits_finish(&manifest) =>
            {
                return Err(Rejection::LeaseEnded);
            }
            Request::Seal(id, name, condition) => {
                let sealed = machine.seal_put(id, name, condition, wall_clock_micros());
                Response::Sealed(sealed.map_err(Rejection::Put)?)
            }
            Request::Finish(manifest, written) => {
                let id = manifest.id();
                machine.finish_put(now, manifest, &written);
                return Ok(Decision::Await(id, Response::Done));
            }
            Request::FinishPack(manifest, written, index) => {
                let id = manifest.id();
                let finished = machine.finish_pack(now, manifest, &written, index);
                finished.map_err(|fault| Rejection::Invalid(fault.into()))?;
                return Ok(Decision::Await(id, Response::Done));
            }
            Request::Open(lease, name) => {
                let opened = machine.open(&name);
                let Some(Opened { manifest, member }) = unless_hidden(machine, opened)? else {
                    return Ok(Decision::Respond(Response::Manifest(None)));
                };
                self.leases.insert(lease, Transfer::Get(manifest.id()));
                let sources = machine.sources(manifest.id());
                match member {
                    Some(member) => Response::OpenedMember(member, manifest, sources),
                    None => Response::Opened(manifest, sources),
                }
            }
            Request::Sources(id) => Response::Sources(machine.sources(id)),
            Request::ExpectsSources(id) => Response::Whether(machine.expects_sources(id)),
            Request::Current(name) => match unless_hidden(machine, machine.visible_entry(&name))? {
                Some(Entry::Member(member)) => Response::Member(member),
                Some(Entry::Object(manifest)) => Response::Manifest(Some(manifest)),
                None => Response::Manifest(None),
            },
            Request::Manifest(id) => Response::Manifest(machine.manifest(id)),
            Request::List(listing) => {
                check_labels(machine)?;
                Response::Page(machine.list(&listing))
            }
            Request::Remove(name, condition) => {
                match unless_hidden(machine, machine.latest(&name))? {
                    current if condition.holds(current) => match machine.remove(now, &name) {
                        Removal::Awaiting(id) => {
                            return Ok(Decision::Await(id, Response::Whether(true)));
                        }
                        removal => Response::Whether(removal == Removal::Done),
                    },
                    Some(_) => return Err(Rejection::Put(PutError::ConditionFailed)),
                    None => Response::Whether(false),
                }
            }
            Request::Describe(name) => {
                let object = machine.object(&name);
                Response::Description(object.and_then(|it| serde_json::to_string(&it).ok()))
            }
            Request::Verify(id, nodes) => {
                for node in nodes {
                    self.sessions.instruct(node, Instruction::Check(id));
                }
                Response::Done
            }
            Request::Measured(node, speed) => {
                self.handle(Event::Measured(node, speed));
                Response::Done
            }
            Request::Ping => Response::Done,
            Request::EndLease(lease) => {
                match self.leases.remove(&lease) {
                    Some(Transfer::Put(id)) => machine.abort_put(now, id),
                    Some(Transfer::Get(id)) => machine.close(now, id),
                    None => {}
                }
                Response::Done
            }
        }))
    }
}

/// The nodes that a put lacks may only be on their way back after a start.
fn not_begun(machine: &Machine, error: PutError) -> Rejection {
    match error {
        PutError::Options(_) => Rejection::Put(error),
        _ if !machine.is_caught_up() => Rejection::CatchingUp,
        _ => Rejection::Put(error),
    }
}

fn check_labels(machine: &Machine) -> Result<(), Rejection> {
    let error = machine.label_error();
    error.map_or(Ok(()), |error| Err(Rejection::Locked(error)))
}

/// What a name was found to stand for. A name is not called free while it may be a hidden one.
fn unless_hidden<T>(machine: &Machine, found: Option<T>) -> Result<Option<T>, Rejection> {
    match found {
        None => check_labels(machine).map(|()| None),
        found => Ok(found),
    }
}
