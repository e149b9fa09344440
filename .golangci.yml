version: "2"

run:
  timeout: 15m

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
    - wastedassign
  settings:
    misspell:
      ignore-rules: [cancelled, cancelling]
    errcheck:
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      # A package imports only from the rows below its own: docs/design/architecture.md.
      rules:
        testnet:
          files: ["${base-path}/testnet/**", "!$test"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below testnet}
        node:
          files: ["${base-path}/node/**", "!$test"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below node}
            - {pkg: github.com/tombola-bft/tombola/testnet, desc: not below node}
        below-client:
          files: ["${base-path}/{abci,chain,consensus,eligibility,keys,node,p2p,sim}/**", "!${base-path}/node/{daemon,internal/api}/**", "!$test"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/client, desc: only the server and the rows above may use the client}
        client:
          files: ["${base-path}/client/**", "!$test"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below client}
            - {pkg: github.com/tombola-bft/tombola/testnet, desc: not below client}
            - {pkg: github.com/tombola-bft/tombola/node/daemon, desc: not below client}
            - {pkg: github.com/tombola-bft/tombola/node/internal, desc: not below client}
        light:
          files: ["${base-path}/chain/{app,block,light}/**", "${base-path}/chain/internal/validity/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/tombola-bft/tombola/chain/block
            - github.com/tombola-bft/tombola/chain/internal/validity
          deny:
            - {pkg: github.com/tombola-bft/tombola/chain/, desc: a light client links no other part}
            - {pkg: github.com/tombola-bft/tombola/chain$, desc: not below light}
            - {pkg: github.com/tombola-bft/tombola/consensus/engine, desc: a light client needs no engine}
            - {pkg: github.com/tombola-bft/tombola/internal/journal, desc: a light client needs no store}
            - {pkg: go.etcd.io/bbolt, desc: a light client needs no store}
        blockstore:
          files: ["${base-path}/chain/**", "!${base-path}/chain/internal/ledger/**", "!$test"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/chain/internal/blockstore, desc: only the ledger touches the store}
        p2p-parts:
          files: ["${base-path}/p2p/internal/**", "!$test"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/p2p/internal/catchup, desc: only the wiring joins the protocols}
            - {pkg: github.com/tombola-bft/tombola/p2p/internal/discovery, desc: only the wiring joins the protocols}
            - {pkg: github.com/tombola-bft/tombola/p2p/internal/gossip, desc: only the wiring joins the protocols}
            - {pkg: github.com/tombola-bft/tombola/p2p/internal/tickets, desc: only the wiring joins the protocols}
            - {pkg: github.com/tombola-bft/tombola/p2p/internal/txs, desc: only the wiring joins the protocols}
        foundations:
          files: ["${base-path}/internal/**", "!${base-path}/internal/testkit/**", "!$test"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/abci, desc: not below the foundations}
            - {pkg: github.com/tombola-bft/tombola/chain, desc: not below the foundations}
            - {pkg: github.com/tombola-bft/tombola/client, desc: not below the foundations}
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below the foundations}
            - {pkg: github.com/tombola-bft/tombola/node, desc: not below the foundations}
            - {pkg: github.com/tombola-bft/tombola/p2p, desc: not below the foundations}
            - {pkg: github.com/tombola-bft/tombola/sim, desc: not below the foundations}
            - {pkg: github.com/tombola-bft/tombola/testnet, desc: not below the foundations}
            - {pkg: github.com/libp2p, desc: the foundations need no network}
        testkit:
          files: ["${base-path}/**", "!${base-path}/internal/testkit/**", "!${base-path}/**/*test/**", "!$test"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/internal/testkit, desc: only for tests}
        abci:
          files: ["${base-path}/abci/**", "!${base-path}/abci/cosmos/**", "!$test"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below abci}
            - {pkg: github.com/tombola-bft/tombola/testnet, desc: not below abci}
            - {pkg: github.com/tombola-bft/tombola/node, desc: not below abci}
            - {pkg: github.com/tombola-bft/tombola/sim, desc: not below abci}
            - {pkg: github.com/libp2p, desc: abci needs no network}
        sim:
          files: ["${base-path}/sim/**", "!$test"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below sim}
            - {pkg: github.com/tombola-bft/tombola/testnet, desc: not below sim}
            - {pkg: github.com/tombola-bft/tombola/node, desc: not below sim}
            - {pkg: github.com/tombola-bft/tombola/abci, desc: not below sim}
            - {pkg: github.com/libp2p, desc: sim needs no network}
        chain:
          files: ["${base-path}/chain/**", "!$test"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below chain}
            - {pkg: github.com/tombola-bft/tombola/testnet, desc: not below chain}
            - {pkg: github.com/tombola-bft/tombola/node, desc: not below chain}
            - {pkg: github.com/tombola-bft/tombola/abci, desc: not below chain}
            - {pkg: github.com/tombola-bft/tombola/sim, desc: not below chain}
            - {pkg: github.com/tombola-bft/tombola/p2p, desc: not below chain}
            - {pkg: github.com/libp2p, desc: chain needs no network}
        p2p:
          files: ["${base-path}/p2p/**", "!$test"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below p2p}
            - {pkg: github.com/tombola-bft/tombola/testnet, desc: not below p2p}
            - {pkg: github.com/tombola-bft/tombola/node, desc: not below p2p}
            - {pkg: github.com/tombola-bft/tombola/abci, desc: not below p2p}
            - {pkg: github.com/tombola-bft/tombola/sim, desc: not below p2p}
            - {pkg: github.com/tombola-bft/tombola/chain, desc: not below p2p}
        consensus-engine:
          files: ["${base-path}/consensus/engine/**", "!$test"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below consensus/engine}
            - {pkg: github.com/tombola-bft/tombola/testnet, desc: not below consensus/engine}
            - {pkg: github.com/tombola-bft/tombola/node, desc: not below consensus/engine}
            - {pkg: github.com/tombola-bft/tombola/abci, desc: not below consensus/engine}
            - {pkg: github.com/tombola-bft/tombola/sim, desc: not below consensus/engine}
            - {pkg: github.com/tombola-bft/tombola/chain, desc: not below consensus/engine}
            - {pkg: github.com/tombola-bft/tombola/p2p, desc: not below consensus/engine}
            - {pkg: github.com/libp2p, desc: consensus/engine needs no network}
        consensus:
          files: ["${base-path}/consensus/**", "!${base-path}/consensus/engine/**", "!$test"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below consensus}
            - {pkg: github.com/tombola-bft/tombola/testnet, desc: not below consensus}
            - {pkg: github.com/tombola-bft/tombola/node, desc: not below consensus}
            - {pkg: github.com/tombola-bft/tombola/abci, desc: not below consensus}
            - {pkg: github.com/tombola-bft/tombola/sim, desc: not below consensus}
            - {pkg: github.com/tombola-bft/tombola/chain, desc: not below consensus}
            - {pkg: github.com/tombola-bft/tombola/p2p, desc: not below consensus}
            - {pkg: github.com/tombola-bft/tombola/consensus/engine, desc: not below consensus}
            - {pkg: github.com/libp2p, desc: consensus needs no network}
            - {pkg: go.etcd.io/bbolt, desc: consensus needs no store}
        eligibility:
          files: ["${base-path}/eligibility/**", "!$test"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below eligibility}
            - {pkg: github.com/tombola-bft/tombola/testnet, desc: not below eligibility}
            - {pkg: github.com/tombola-bft/tombola/node, desc: not below eligibility}
            - {pkg: github.com/tombola-bft/tombola/abci, desc: not below eligibility}
            - {pkg: github.com/tombola-bft/tombola/sim, desc: not below eligibility}
            - {pkg: github.com/tombola-bft/tombola/chain, desc: not below eligibility}
            - {pkg: github.com/tombola-bft/tombola/p2p, desc: not below eligibility}
            - {pkg: github.com/tombola-bft/tombola/consensus, desc: not below eligibility}
            - {pkg: github.com/libp2p, desc: eligibility needs no network}
            - {pkg: go.etcd.io/bbolt, desc: eligibility needs no store}
        keys:
          files: ["${base-path}/keys/**", "!$test"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below keys}
            - {pkg: github.com/tombola-bft/tombola/testnet, desc: not below keys}
            - {pkg: github.com/tombola-bft/tombola/node, desc: not below keys}
            - {pkg: github.com/tombola-bft/tombola/abci, desc: not below keys}
            - {pkg: github.com/tombola-bft/tombola/sim, desc: not below keys}
            - {pkg: github.com/tombola-bft/tombola/chain, desc: not below keys}
            - {pkg: github.com/tombola-bft/tombola/p2p, desc: not below keys}
            - {pkg: github.com/tombola-bft/tombola/consensus, desc: not below keys}
            - {pkg: github.com/tombola-bft/tombola/eligibility, desc: not below keys}
            - {pkg: github.com/libp2p, desc: keys needs no network}
            - {pkg: go.etcd.io/bbolt, desc: keys needs no store}

formatters:
  enable: [gofmt]
