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
          files: ["**/testnet/**", "!$test", "!**/examples/**"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below testnet}
        node:
          files: ["**/node/**", "!$test", "!**/examples/**"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below node}
            - {pkg: github.com/tombola-bft/tombola/testnet, desc: not below node}
        abci:
          files: ["**/abci/**", "!$test", "!**/examples/**"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below abci}
            - {pkg: github.com/tombola-bft/tombola/testnet, desc: not below abci}
            - {pkg: github.com/tombola-bft/tombola/node, desc: not below abci}
            - {pkg: github.com/tombola-bft/tombola/sim, desc: not below abci}
            - {pkg: github.com/libp2p, desc: abci needs no network}
        sim:
          files: ["**/sim/**", "!$test", "!**/examples/**"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below sim}
            - {pkg: github.com/tombola-bft/tombola/testnet, desc: not below sim}
            - {pkg: github.com/tombola-bft/tombola/node, desc: not below sim}
            - {pkg: github.com/tombola-bft/tombola/abci, desc: not below sim}
            - {pkg: github.com/libp2p, desc: sim needs no network}
        chain:
          files: ["**/chain/**", "!$test", "!**/examples/**"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below chain}
            - {pkg: github.com/tombola-bft/tombola/testnet, desc: not below chain}
            - {pkg: github.com/tombola-bft/tombola/node, desc: not below chain}
            - {pkg: github.com/tombola-bft/tombola/abci, desc: not below chain}
            - {pkg: github.com/tombola-bft/tombola/sim, desc: not below chain}
            - {pkg: github.com/tombola-bft/tombola/p2p, desc: not below chain}
            - {pkg: github.com/libp2p, desc: chain needs no network}
        p2p:
          files: ["**/p2p/**", "!$test", "!**/examples/**"]
          deny:
            - {pkg: github.com/tombola-bft/tombola/cmd, desc: not below p2p}
            - {pkg: github.com/tombola-bft/tombola/testnet, desc: not below p2p}
            - {pkg: github.com/tombola-bft/tombola/node, desc: not below p2p}
            - {pkg: github.com/tombola-bft/tombola/abci, desc: not below p2p}
            - {pkg: github.com/tombola-bft/tombola/sim, desc: not below p2p}
            - {pkg: github.com/tombola-bft/tombola/chain, desc: not below p2p}
        consensus-engine:
          files: ["**/consensus/engine/**", "!$test", "!**/examples/**"]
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
          files: ["**/consensus/**", "!**/consensus/engine/**", "!$test", "!**/examples/**"]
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
          files: ["**/eligibility/**", "!$test", "!**/examples/**"]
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
          files: ["**/keys/**", "!$test", "!**/examples/**"]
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
