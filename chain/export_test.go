package chain

import "github.com/tombola-bft/tombola/consensus/engine"

// CurrentPool is the pool of the height that the driver is working on.
func CurrentPool(d *Driver) *engine.Pool { return d.current.Load().engine.Pool() }
