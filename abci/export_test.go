package abci

import "time"

var ReadReplies = readReplies

// SetPatience shortens the wait for an application to listen.
func SetPatience(a *App, d time.Duration) { a.to.consensus.(*socket).patience = d }

// SetGrace shortens the wait for a block when the node stops.
func SetGrace(a *App, d time.Duration) { a.grace = d }
