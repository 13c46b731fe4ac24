//! Conversions between the released messages and the current ones.
//!
//! Every released message has a current form. A current message that is later than the releases has
//! no released form, and `try_from` gives it back.

use planaria_protocol::{Instruction, Notice};

use super::{Command, Report, v2};

impl From<Command> for Instruction {
    fn from(message: Command) -> Self {
        match message {
            Command::Heartbeat => Self::Heartbeat,
            Command::Run(order) => Self::Run(order),
            Command::Cancel(job) => Self::Cancel(job),
            Command::Delete(holding) => Self::Delete(holding),
            Command::Check(object) => Self::Check(object),
            Command::Describe(object) => Self::Describe(object),
        }
    }
}

impl From<v2::Instruction> for Instruction {
    fn from(message: v2::Instruction) -> Self {
        match message {
            v2::Instruction::Command(message) => message.into(),
            v2::Instruction::RunUnlisted(order) => Self::RunUnlisted(order),
            v2::Instruction::Mark(holding, listed) => Self::Mark(holding, listed),
            v2::Instruction::Identify {
                holding,
                manifest,
                recorded,
            } => Self::Identify {
                holding,
                manifest,
                recorded,
            },
            v2::Instruction::Ping => Self::Ping,
            v2::Instruction::Epoch(epoch) => Self::Epoch(epoch),
            v2::Instruction::Welcome => Self::Welcome,
            v2::Instruction::Foreign => Self::Foreign,
        }
    }
}

impl TryFrom<Instruction> for v2::Instruction {
    type Error = Instruction;

    fn try_from(message: Instruction) -> Result<Self, Instruction> {
        Ok(match message {
            Instruction::Heartbeat => Self::Command(Command::Heartbeat),
            Instruction::Run(order) => Self::Command(Command::Run(order)),
            Instruction::Cancel(job) => Self::Command(Command::Cancel(job)),
            Instruction::Delete(holding) => Self::Command(Command::Delete(holding)),
            Instruction::Check(object) => Self::Command(Command::Check(object)),
            Instruction::Describe(object) => Self::Command(Command::Describe(object)),
            Instruction::RunUnlisted(order) => Self::RunUnlisted(order),
            Instruction::Mark(holding, listed) => Self::Mark(holding, listed),
            Instruction::Identify {
                holding,
                manifest,
                recorded,
            } => Self::Identify {
                holding,
                manifest,
                recorded,
            },
            Instruction::Ping => Self::Ping,
            Instruction::Epoch(epoch) => Self::Epoch(epoch),
            Instruction::Welcome => Self::Welcome,
            Instruction::Foreign => Self::Foreign,
            later => return Err(later),
        })
    }
}

impl From<Report> for Notice {
    fn from(message: Report) -> Self {
        match message {
            Report::Inventory(page) => Self::Holdings(page),
            Report::Heartbeat { free, wire_bytes } => Self::Heartbeat { free, wire_bytes },
            Report::Progress { job, received } => Self::Progress { job, received },
            Report::Finished {
                job,
                received,
                result,
            } => Self::Finished {
                job,
                received,
                result,
            },
            Report::Stored(holding) => Self::Stored(holding),
            Report::Gone(holding) => Self::Gone(holding),
            Report::Header(holding, header) => Self::Header(holding, header),
        }
    }
}

impl From<v2::Notice> for Notice {
    fn from(message: v2::Notice) -> Self {
        match message {
            v2::Notice::Report(message) => message.into(),
            v2::Notice::Inventory(page) => Self::Inventory(page),
            v2::Notice::Changed { before, after } => Self::Changed { before, after },
            v2::Notice::Marked(holding, listed) => Self::Marked(holding, listed),
            v2::Notice::Verified(holding) => Self::Verified(holding),
            v2::Notice::StoreFault(fault) => Self::StoreFault(fault),
            v2::Notice::Strays(count) => Self::Strays(count),
            v2::Notice::Link(rate) => Self::Link(rate),
            v2::Notice::Pong => Self::Pong,
            v2::Notice::Zone(name) => Self::Zone(name),
            v2::Notice::Member => Self::Member,
            v2::Notice::Disk {
                used,
                out_of_inodes,
            } => Self::Disk {
                used,
                out_of_inodes,
            },
        }
    }
}

impl TryFrom<Notice> for v2::Notice {
    type Error = Notice;

    fn try_from(message: Notice) -> Result<Self, Notice> {
        Ok(match message {
            Notice::Holdings(page) => Self::Report(Report::Inventory(page)),
            Notice::Heartbeat { free, wire_bytes } => {
                Self::Report(Report::Heartbeat { free, wire_bytes })
            }
            Notice::Progress { job, received } => Self::Report(Report::Progress { job, received }),
            Notice::Finished {
                job,
                received,
                result,
            } => Self::Report(Report::Finished {
                job,
                received,
                result,
            }),
            Notice::Stored(holding) => Self::Report(Report::Stored(holding)),
            Notice::Gone(holding) => Self::Report(Report::Gone(holding)),
            Notice::Header(holding, header) => Self::Report(Report::Header(holding, header)),
            Notice::Inventory(page) => Self::Inventory(page),
            Notice::Changed { before, after } => Self::Changed { before, after },
            Notice::Marked(holding, listed) => Self::Marked(holding, listed),
            Notice::Verified(holding) => Self::Verified(holding),
            Notice::StoreFault(fault) => Self::StoreFault(fault),
            Notice::Strays(count) => Self::Strays(count),
            Notice::Link(rate) => Self::Link(rate),
            Notice::Pong => Self::Pong,
            Notice::Zone(name) => Self::Zone(name),
            Notice::Member => Self::Member,
            Notice::Disk {
                used,
                out_of_inodes,
            } => Self::Disk {
                used,
                out_of_inodes,
            },
            later => return Err(later),
        })
    }
}
