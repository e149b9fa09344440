(* Each rule is needed. With one of them weakened, four nodes of which one is corrupt can
   disagree, although no draw is unlucky. *)
From Tombola Require Export Examples.

Inductive flaw := WeakCommits | NoLock | TwoVotes | PastCommits | LockLost.

Definition without (f : memory -> memory) (n : machine) : machine :=
  Build_machine (f (mem n)) (held n) (journal n) (checked n) (decided n).
Definition unlock (m : memory) := Build_memory (current m) None (voted m) (committed m).
Definition unspoken (m : memory) := Build_memory (current m) (lock m) false false.

(* What each flaw allows besides the model's steps. *)
Definition excused (f : flaw) (S : setup) (s : state) (i : node) (e : event) : bool :=
  let n := of s i in
  match f, e with
  (* A weak quorum of Commits decides. *)
  | WeakCommits, Decide v => weak_quorum S <=? weight S (Commit (current (mem n)) v) (signs s (Commit (current (mem n)) v))
  | NoLock, Attempt (Vote r v) => may_attemptb S i (without unlock n) (Vote r v)
  (* It commits on each certificate too. One Commit alone would keep two Votes from harm. *)
  | TwoVotes, Attempt c => may_attemptb S i (without unspoken n) c
  | PastCommits, Attempt (Commit r v) => (r <? current (mem n)) && holdsb n (Vote r v)
  | LockLost, Restart m => if memory_eq m (unlock (restore (journal n))) then true else false
  | _, _ => false
  end.

Definition broken_step (f : flaw) (S : setup) (s : state) (i : node) (e : event) (t : state) : Prop :=
  step S s i e t \/ excused f S s i e = true /\ t = effect s i e.

Definition both_bits : trace :=
  [(3, Corrupt); (0, Attempt (Input 1 0)); (2, Attempt (Input 1 1))] ++
  each [0; 1; 2] [Receive (Input 1 0) [0; 3]; Receive (Input 1 1) [2; 3]].

Definition votes r v voters := each voters [Receive (Propose r v) [3]; Attempt (Vote r v)].
Definition commits r v voters lockers := each lockers [Receive (Vote r v) (3 :: voters); Attempt (Commit r v)].
Definition learns r v lockers i := each [i] [Receive (Commit r v) (3 :: lockers); Decide v].
Definition move_on := [(2, Attempt (Status 2))] ++ each [1; 2] [Receive (Status 2) [2; 3]; Enter 2].

(* Nodes 1 and 2, with the corrupt one, decide 1 in iteration r. *)
Definition others_decide r := votes r 1 [1; 2] ++ commits r 1 [1; 2] [1; 2] ++ learns r 1 [1; 2] 2.
Definition first_decides := commits 1 0 [0; 1] [0; 1] ++ learns 1 0 [0; 1] 0.

Definition fork (f : flaw) : trace :=
  both_bits ++ votes 1 0 [0; 1] ++
  match f with
  | WeakCommits => commits 1 0 [0; 1] [0] ++ [(0, Decide 0)] ++ move_on ++ others_decide 2
  | NoLock => first_decides ++ move_on ++ others_decide 2
  | TwoVotes => votes 1 1 [1; 2] ++ first_decides ++ commits 1 1 [1; 2] [1; 2] ++ learns 1 1 [1; 2] 2
  | PastCommits => move_on ++ others_decide 2 ++ first_decides
  | LockLost =>
      first_decides ++ each [1] [Restart (Build_memory 1 None true true); Receive (Input 1 1) [2; 3]] ++
      move_on ++ others_decide 2
  end.

Theorem each_flaw_forks f :
  exists s, steps (broken_step f split) start (fork f) s /\ lucky split s /\
            corrupt s 0 = false /\ corrupt s 2 = false /\ In 0 (decided (of s 0)) /\ In 1 (decided (of s 2)).
Proof.
  set (lenient := fun s i e => allowed split s i e || excused f split s i e).
  exists (last_of (replay lenient start (fork f))). split; [apply (replay_steps lenient) | split; [apply unsampled_lucky |]].
  - intros s i e [ok | ok]%orb_true_iff; [left; now apply allowed_step | now right].
  - destruct f; vm_compute; reflexivity.
  - destruct f; vm_compute; reflexivity.
  - destruct f; vm_compute; tauto.
Qed.
