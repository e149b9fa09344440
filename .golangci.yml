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
      # A package imports only from the rows below its own: docs/architecture.md.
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
        abci:
          files: ["${base-path}/abci/**", "!$test"]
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

formatters:
  enable: [gofmt]
