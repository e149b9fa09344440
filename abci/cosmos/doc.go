// Package cosmos has a Cosmos SDK v0.55 application's own start command run Tombola, in process,
// in place of CometBFT:
//
//	server.AddCommandsWithStartCmdOptions(root, home, newApp, export, server.StartCmdOptions{
//		StartCommandHandler: cosmos.Start,
//	})
//	cosmos.ReplaceRollback(root, newApp)
//
// The home folder, its keys and its settings stay as they are. docs/applications/moving-from-cometbft.md
// says what becomes of each. This is a module of its own because the SDK takes minutes to compile.
package cosmos
