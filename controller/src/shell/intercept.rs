//! What an experiment needs to stand between a running controller and its nodes.

use planaria_protocol::{Instruction, NodeId, Notice, Order};

use super::Handle;
use super::driver::Driver;
use crate::Stopped;
use crate::machine::internal::{Event, HeldBack};

#[doc(hidden)]
impl Handle {
    /// As `Machine::take_held`.
    pub async fn take_held(&self) -> Result<HeldBack, Stopped> {
        self.mailbox.ask(|driver| driver.machine.take_held()).await
    }

    /// Sends the orders of one repair that were held back, and waits until it has ended.
    pub async fn release(&self, orders: Vec<(NodeId, Order)>) -> Result<(), Stopped> {
        let send = move |driver: &mut Driver| {
            for (node, order) in orders {
                (driver.sessions).instruct(node, Instruction::Run(order.into()));
            }
            driver.machine.repairs_ended()
        };
        let before = self.mailbox.ask(send).await?;
        let ended = self.until(|pulse| pulse.repairs_ended > before);
        ended.await.map(drop)
    }

    /// Takes in notices as if these nodes had sent them.
    pub async fn report(&self, notices: Vec<(NodeId, Notice)>) -> Result<(), Stopped> {
        let hear = move |driver: &mut Driver| {
            for (node, notice) in notices {
                driver.handle(Event::Notice(node, notice));
            }
        };
        self.mailbox.ask(hear).await
    }
}
