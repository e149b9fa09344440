package cosmos

import (
	"errors"
	"fmt"
	"path/filepath"

	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/server"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/consensus/genesis"
)

// ReplaceRollback makes the SDK's rollback command, which root must already have, work on a home
// that Tombola has run in. It takes the application back one height, and the next start applies
// that block again. On any other home the command is the SDK's.
func ReplaceRollback(root *cobra.Command, newApp servertypes.AppCreator) {
	cmd, _, err := root.Find([]string{"rollback"})
	if err != nil || cmd == root || cmd.RunE == nil {
		panic("cosmos: ReplaceRollback must come after the SDK's commands are added")
	}
	stock := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		svr := server.GetServerContextFromCmd(cmd)
		if !exists(layout{svr.Config}.dir().Data()) {
			return stock(cmd, args)
		}
		if hard, _ := cmd.Flags().GetBool("hard"); hard {
			return errors.New("--hard would remove a final block, which Tombola never does: leave it out")
		}
		height, err := rollback(svr, newApp)
		if err == nil {
			fmt.Fprintf(cmd.OutOrStdout(), "The application is back at height %d. The next start applies the later blocks again.\n", height)
		}
		return err
	}
}

func rollback(svr *server.Context, newApp servertypes.AppCreator) (height int64, err error) {
	g, err := genesis.Load(layout{svr.Config}.dir().GenesisFile())
	if err != nil {
		return 0, err
	}
	if _, err := readGenesis(svr); err != nil {
		return 0, err
	}
	db, err := dbm.NewDB("application", server.GetAppDBBackend(svr.Viper), filepath.Join(svr.Config.RootDir, "data"))
	if err != nil {
		return 0, fmt.Errorf("opening the application's database, which a running node would hold: %w", err)
	}
	app := newApp(svr.Logger, db, svr.Viper)
	defer func() { err = errors.Join(err, app.Close()) }()
	store := app.CommitMultiStore()
	if height = store.LastCommitID().Version - 1; height < int64(g.FirstHeight()) {
		return 0, errors.New("the application has no earlier height; remove data/application.db to have it start from the genesis")
	}
	// A rollback that fails at one module's store would leave them at different heights.
	if _, err := store.CacheMultiStoreWithVersion(height); err != nil {
		return 0, fmt.Errorf("the application no longer has height %d: %w", height, err)
	}
	return height, store.RollbackToVersion(height)
}
