package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tombola-bft/tombola/chain"
	"github.com/tombola-bft/tombola/chain/kv"
	"github.com/tombola-bft/tombola/client"
	"github.com/tombola-bft/tombola/keys"
	"github.com/tombola-bft/tombola/node/home"
)

const adminKeyFile = "admin.key"

func adminCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "admin",
		Short: "Change a chain's validators as its administrator",
		Long: `Change a chain's validators as its administrator.

If the genesis names an administrator, the built-in application takes only the changes
that are signed with that key.`,
		Example: `  peer admin keygen --key admin.key
  peer cluster --nodes 4 --out net --admin admin.key
  peer admin stake --home net/node0 --key admin.key erin/validator.json 1`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(adminKeygenCommand(), adminShowCommand(), adminStakeCommand())
	return cmd
}

func adminKeygenCommand() *cobra.Command {
	return adminKeyCommand(&cobra.Command{
		Use:     "keygen",
		Short:   "Make an administrator's key, and print its public key",
		Example: "  peer admin keygen --key admin.key",
	}, func(path string) (keys.Secret, error) {
		secret := keys.Generate()
		return secret, keys.Save(path, secret)
	})
}

func adminShowCommand() *cobra.Command {
	return adminKeyCommand(&cobra.Command{
		Use:     "show",
		Short:   "Print an administrator's public key, for `peer genesis --admin`",
		Example: "  peer admin show --key admin.key",
	}, loadAdminKey)
}

// adminKeyCommand completes a command that gets a secret from its file, and prints the public key.
func adminKeyCommand(cmd *cobra.Command, get func(path string) (keys.Secret, error)) *cobra.Command {
	path := adminKeyFlag(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print one JSON object")
	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		secret, err := get(withoutTilde(*path))
		if err != nil {
			return err
		}
		key := kv.AdministratorKey(secret)
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), map[string]keys.PublicKey{"administrator": key})
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), key)
		return failed(err)
	}
	return cmd
}

func adminKeyFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("key", adminKeyFile, "the `file` of the administrator's secret key")
}

func loadAdminKey(path string) (keys.Secret, error) {
	secret, err := keys.Load(path)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%s: %w; name the administrator's key with --key", path, fs.ErrNotExist)
	}
	return secret, err
}

func adminStakeCommand() *cobra.Command {
	timeout := time.Minute
	cmd := &cobra.Command{
		Use:   "stake VALIDATOR STAKE",
		Short: "Sign and submit a change of one validator's stake",
		Long: `Sign and submit a change of one validator's stake, and wait for its block.

VALIDATOR is a validator.json, a home folder or a key in hexadecimal. A stake of 0
removes it. The peer tells the network's id and the change's number, so use one that
you trust. The secret key is never sent.`,
		Example: `  peer admin stake --home net/node0 --key admin.key erin/validator.json 10
  peer admin stake --home net/node0 --key admin.key net/node3 0`,
	}
	peer, path := targetFlags(cmd), adminKeyFlag(cmd)
	timeoutFlag(cmd, &timeout, "the `time` to wait for the block")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		member, err := parseMember(args)
		if err != nil {
			return err
		}
		secret, err := loadAdminKey(withoutTilde(*path))
		if err != nil {
			return err
		}
		api, err := peer.client()
		if err != nil {
			return err
		}
		tx, err := signChange(cmd.Context(), api, secret, member)
		if err != nil {
			return err
		}
		return peer.submit(cmd, api, chain.Action{Tx: tx}, timeout)
	}
	return cmd
}

func parseMember(args []string) (m keys.Member, err error) {
	if len(args) != 2 {
		return m, errors.New("give a validator and its new stake, as in erin/validator.json 10")
	}
	if strings.TrimSpace(args[1]) != "0" {
		if m.Stake, err = parseStake(args[1]); err != nil {
			return m, fmt.Errorf("%w, or 0 to remove the validator", err)
		}
	}
	m.Key, err = keyOrFile(args[0], func(path string) (keys.PublicKey, error) {
		public, err := home.LoadPublic(validatorFile(path))
		return public.Validator.Key, err
	})
	return m, err
}

func parseAdministrator(text string) (keys.PublicKey, error) {
	return keyOrFile(text, func(path string) (keys.PublicKey, error) {
		secret, err := keys.Load(path)
		if err != nil {
			return nil, err
		}
		return kv.AdministratorKey(secret), nil
	})
}

// keyOrFile reads a public key from the file of that name, or else from the text itself.
func keyOrFile(text string, load func(path string) (keys.PublicKey, error)) (key keys.PublicKey, err error) {
	if _, err := os.Stat(withoutTilde(text)); err == nil {
		return load(withoutTilde(text))
	}
	if key.UnmarshalText([]byte(strings.TrimSpace(text))) != nil || len(key) == 0 {
		return nil, fmt.Errorf("%.80q is neither a file nor a public key in hexadecimal", text)
	}
	return key, nil
}

// signChange makes the next change for the client's network.
func signChange(ctx context.Context, api *client.Client, secret keys.Secret, m keys.Member) ([]byte, error) {
	named, err := api.Query(ctx, chain.Query{Data: []byte(kv.AdministratorEntry)})
	if refused, ok := errors.AsType[*client.Error](err); ok && refused.Status == http.StatusNotFound {
		return nil, errors.New("this network has no administrator; only its genesis could name one")
	} else if err != nil {
		return nil, callError(err)
	}
	if ours := kv.AdministratorKey(secret).String(); ours != string(named.Value) {
		return nil, fmt.Errorf("the network's administrator is %.64q, and this key is %q", named.Value, ours)
	}
	count, err := api.Query(ctx, chain.Query{Data: []byte(kv.SequenceEntry)})
	if err != nil {
		return nil, callError(err)
	}
	last, err := strconv.ParseUint(string(count.Value), 10, 63)
	if err != nil {
		return nil, failed(fmt.Errorf("the peer gives %.40q as the number of changes", count.Value))
	}
	status, err := api.Status(ctx)
	if err != nil {
		return nil, callError(err)
	}
	return kv.Change{Sequence: last + 1, Validator: m, Nonce: rand.Uint64()}.Sign(status.NetworkID, secret), nil
}
