(* One instance of psync, or one height of chain. Read it beside consensus/psync.go.

   The model has no clock and no ranks. Where the code waits for a timer or prefers the
   lowest ticket, a node here may act at any moment, and on any proposal. So it can do all
   that the code can, and more. *)
From Tombola Require Export Base.

Inductive protocol := Psync | Chain.

Record setup := {
  runs : protocol;
  validators : list node;
  (* The lottery: what a node's draw for a claim would win. It may be any function. *)
  seats : node -> claim -> N;
  quorum : N;
  weak_quorum : N;
  (* A node may be given no input, or another after a restart. *)
  inputs : list (node * value);
}.

(* Setup.Threshold *)
Definition threshold (S : setup) (c : claim) : N :=
  match c with
  | Vote _ _ | Commit _ _ => quorum S
  | Status _ | Input _ _ => weak_quorum S
  | Propose _ _ | Terminate _ => 1
  end.

(* Setup.Check *)
Definition used (S : setup) (c : claim) : bool :=
  match runs S, c with Chain, (Input _ _ | Terminate _) => false | _, _ => true end.

(* The seats that some of the validators win for a claim. Each counts once. *)
Definition weight (S : setup) (c : claim) (senders : node -> bool) : N :=
  sum (fun i => seats S i c) senders (validators S).

(** * A node *)

(* consensus.Record *)
Inductive record := Entered (r : iteration) | Attempted (c : claim).

(* The fields of partialSync that safety rests on. *)
Record memory := {
  current : iteration;
  lock : option (iteration * value);
  voted : bool; (* in the current iteration *)
  committed : bool;
}.

(* partialSync.recall *)
Definition recall (x : record) (m : memory) : memory :=
  match x with
  | Entered r => Build_memory r (lock m) false false
  | Attempted (Vote _ _) => Build_memory (current m) (lock m) true (committed m)
  | Attempted (Commit r v) => Build_memory (current m) (Some (r, v)) (voted m) true
  | Attempted _ => m
  end.

(* consensus.Restore. The latest record comes first. *)
Definition restore : list record -> memory := fold_right recall (Build_memory 1 None false false).

Record machine := {
  mem : memory;
  held : list claim; (* its certificates; a proposal is a certificate of one ticket *)
  journal : list record;
  checked : list value; (* the blocks that it has ever found valid *)
  decided : list value; (* all that it has ever output *)
}.

Definition holds (n : machine) (c : claim) : Prop := In c (held n).

Definition holds_for (n : machine) (v : value) : Prop :=
  exists r, holds n (Vote r v) \/ holds n (Input r v).

(* partialSync.acceptable *)
Definition unlocked_for (n : machine) (v : value) : Prop :=
  match lock (mem n) with
  | None => True
  | Some (l, w) => w = v \/ exists r, l < r /\ holds n (Vote r v)
  end.

(* The rules of docs/design/protocols.md, by their numbers there. *)
Definition may_enter (n : machine) (r : iteration) : Prop :=
  current (mem n) < r /\ (holds n (Status r) \/ exists v, holds n (Vote r v)).

Definition may_attempt (S : setup) (i : node) (n : machine) (c : claim) : Prop :=
  let now := current (mem n) in
  match c with
  (* 1, announce, and 5, timeOut and giveUp *)
  | Status r => 1 < r /\ (r = now \/ r = now + 1)
  (* 1, offerInput *)
  | Input r v => r = now /\ In (i, v) (inputs S)
  (* 2, propose *)
  | Propose r v => r = now /\ (holds_for n v \/ runs S = Chain)
  (* 3, vote and takeTurns *)
  | Vote r v =>
      r = now /\ voted (mem n) = false /\ holds n (Propose r v) /\ unlocked_for n v /\
      (holds_for n v \/ runs S = Chain /\ In v (checked n))
  (* 4, commit *)
  | Commit r v => r = now /\ committed (mem n) = false /\ holds n (Vote r v)
  (* terminate *)
  | Terminate v => exists r, holds n (Commit r v)
  end.

(* A record is on disk before its ticket exists. A crash before that undoes the step, and
   one after it is a ticket that the network loses. *)
Definition write (x : record) (n : machine) : machine :=
  Build_machine (recall x (mem n)) (held n) (x :: journal n) (checked n) (decided n).
Definition receive (c : claim) (n : machine) : machine :=
  Build_machine (mem n) (c :: held n) (journal n) (checked n) (decided n).
Definition approve (v : value) (n : machine) : machine :=
  Build_machine (mem n) (held n) (journal n) (v :: checked n) (decided n).
Definition output (v : value) (n : machine) : machine :=
  Build_machine (mem n) (held n) (journal n) (checked n) (v :: decided n).
Definition reboot (m : memory) (n : machine) : machine :=
  Build_machine m [] (journal n) (checked n) (decided n).

(** * The network and the adversary *)

Inductive event :=
| Receive (c : claim) (senders : list node)
| Check (v : value)
| Enter (r : iteration)
| Attempt (c : claim)
| Decide (v : value)
| Restart (m : memory)
| Corrupt.

Definition trace := list (node * event).

Record state := {
  machines : table machine;
  corrupted : list node;
  past : trace; (* the latest first. No rule reads it. *)
}.

Definition start : state := Build_state (all (Build_machine (restore []) [] [] [] [])) [] [].

Definition of (s : state) (i : node) : machine := get (machines s) i.
Definition change (s : state) (i : node) (e : event) (f : machine -> machine) : state :=
  Build_state (set (machines s) i (f (of s i))) (corrupted s) ((i, e) :: past s).
Definition lose_key (s : state) (i : node) : state :=
  Build_state (machines s) (i :: corrupted s) ((i, Corrupt) :: past s).

Definition corrupt (s : state) (i : node) : bool := member N.eq_dec i (corrupted s).
Definition attempted (s : state) (c : claim) (i : node) : bool :=
  existsb (fun x => match x with Attempted d => if claim_eq c d then true else false | _ => false end)
          (journal (of s i)).

(* Tickets cannot be forged: one exists only if its sender attempted the claim, or is
   corrupt. No key is erased, so a corrupt node has a ticket for every claim that it
   wins, past ones too, whatever it has said before. *)
Definition signs (s : state) (c : claim) (i : node) : bool := corrupt s i || attempted s c i.

Definition certificate (S : setup) (s : state) (c : claim) (senders : list node) : Prop :=
  used S c = true /\
  (forall i, In i senders -> signs s c i = true) /\
  threshold S c <= weight S c (fun i => member N.eq_dec i senders).

(* Any step may come next. So tickets reach a node late, again or never, and the adversary
   sees each attempt before it chooses whom to corrupt. The theorems hold even if it knows the
   whole lottery; that a run is likely to be lucky needs the draws to be secret. *)
Inductive step (S : setup) (s : state) (i : node) : event -> state -> Prop :=
| receives c senders :
    certificate S s c senders ->
    step S s i (Receive c senders) (change s i (Receive c senders) (receive c))
| checks v :
    step S s i (Check v) (change s i (Check v) (approve v))
| enters r :
    may_enter (of s i) r -> step S s i (Enter r) (change s i (Enter r) (write (Entered r)))
| attempts c :
    used S c = true -> may_attempt S i (of s i) c ->
    step S s i (Attempt c) (change s i (Attempt c) (write (Attempted c)))
| decides r v :
    holds (of s i) (Commit r v) -> step S s i (Decide v) (change s i (Decide v) (output v))
| restarts m :
    m = restore (journal (of s i)) -> step S s i (Restart m) (change s i (Restart m) (reboot m))
| corrupts :
    step S s i Corrupt (lose_key s i).

Inductive steps (next : state -> node -> event -> state -> Prop) : state -> trace -> state -> Prop :=
| no_step s : steps next s [] s
| one_step s i e t rest u : next s i e t -> steps next t rest u -> steps next s ((i, e) :: rest) u.

Definition run (S : setup) : trace -> state -> Prop := steps (step S) start.
Definition reachable (S : setup) (s : state) : Prop := exists events, run S events s.
