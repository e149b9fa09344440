package abci

import "time"

var ReadReplies = readReplies

// SetPatience shortens the wait for an application to listen.
func SetPatience(a *App, d time.Duration) { a.client.(*socket).patience = d }
