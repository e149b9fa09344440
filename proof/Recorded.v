(* The setup that a trace describes, and whether its run is a lucky one. *)
From Tombola Require Export Luck Checker.

(* A draw that the trace does not show is a lost one. *)
Definition wins := list (claim * table N).

Fixpoint won (w : wins) (i : node) (c : claim) : N :=
  match w with
  | [] => 0
  | (d, by_node) :: rest => if claim_eq c d then get by_node i else won rest i c
  end.

Definition table_of (entries : list (node * N)) : table N :=
  fold_right (fun entry t => set t (fst entry) (snd entry)) (all 0) entries.

Definition sampled (p : protocol) (nodes : list node) (quorum weak_quorum : N) (w : wins) inputs : setup :=
  Build_setup p nodes (won w) quorum weak_quorum inputs.

(* The thresholds are worked out here, and not taken on the trace's word. *)
Definition unsampled (p : protocol) (nodes : list node) (stake : node -> N) (w : wins) inputs : setup :=
  let n := sum stake (fun _ => true) nodes in
  let f := (n - 1) / 3 in
  Build_setup p nodes (fun i c => match c with Propose _ _ => won w i c | _ => stake i end) ((n + f) / 2 + 1) (f + 1) inputs.

Lemma unsampled_everyone p nodes stake w inputs : everyone_votes (unsampled p nodes stake w inputs) stake.
Proof. repeat split. now intros i []. Qed.

Definition under_a_thirdb (S : setup) (stake : node -> N) (s : state) : bool :=
  3 * sum stake (corrupt s) (validators S) <? total S stake.

Lemma unsampled_lucky p nodes stake w inputs s :
  under_a_thirdb (unsampled p nodes stake w inputs) stake s = true -> lucky (unsampled p nodes stake w inputs) s.
Proof. intros few%N.ltb_lt. eauto using no_luck_needed, unsampled_everyone. Qed.

(** * Luck with a sampled committee *)

(* It has all who could count towards d at any one moment, so the checker errs towards unlucky. *)
Definition apart (s : state) (c d : claim) (i : node) : bool :=
  drew (past s) d i && (corrupt s i || negb (attempted s c i)).

Definition rivalsb (S : setup) (s : state) (c d : claim) : bool :=
  match c, d with
  | Vote r v, Vote k w => (r =? k) && negb (v =? w)
  | Commit r v, Vote k w => (r <? k) && negb (v =? w)
  | _, _ => false
  end &&
  (quorum S <=? weight S c (signs s c)) &&
  (quorum S <=? weight S d (apart s c d)).

Lemma rival_quorums_show S s c d : rival_quorums S s c d ->
  quorum S <= weight S c (signs s c) /\ quorum S <= weight S d (apart s c d).
Proof.
  intros (first & later & earlier & since & second & both). split; auto.
  eapply N.le_trans; [apply second |]. apply sum_le. intros i early. specialize (both i early).
  apply andb_true_iff. split.
  - unfold drew. rewrite since, existsb_app. apply orb_true_iff. now right.
  - destruct (attempted s c i); [rewrite both |]; auto using orb_true_r.
Qed.

(* Those who drew for the claim before any honest node did, and whether none has yet. *)
Fixpoint drew_first (s : state) (c : claim) (events : trace) : list node * bool :=
  match events with
  | [] => ([], true)
  | (i, e) :: earlier =>
      let (nodes, open) := drew_first s c earlier in
      if open && reveals c e then if corrupt s i then (i :: nodes, true) else (nodes, false) else (nodes, open)
  end.

Definition corrupt_certificateb (S : setup) (s : state) (c : claim) : bool :=
  match c with
  | Vote _ _ | Commit _ _ | Input _ _ =>
      let nodes := fst (drew_first s c (past s)) in threshold S c <=? weight S c (fun i => member N.eq_dec i nodes)
  | _ => false
  end.

Lemma drew_first_all s c earlier :
  (forall i, drew earlier c i = true -> corrupt s i = true) ->
  snd (drew_first s c earlier) = true /\ forall i, drew earlier c i = true -> In i (fst (drew_first s c earlier)).
Proof.
  unfold drew. induction earlier as [| [j e] earlier IH]; cbn; [easy |]. intros only.
  destruct IH as [open all]; [intros; apply only; to_props; auto |].
  destruct drew_first as [nodes ?]. cbn in *. subst. destruct (reveals c e); cbn.
  - rewrite (only j) by now rewrite N.eqb_refl. split; auto. intros i. cbn. to_props. intuition.
  - split; auto. intros i. rewrite andb_false_r. auto.
Qed.

Lemma drew_first_stays s c later earlier i :
  In i (fst (drew_first s c earlier)) -> In i (fst (drew_first s c (later ++ earlier))).
Proof.
  intros there. induction later as [| [j e] later]; cbn; auto.
  destruct (drew_first s c (later ++ earlier)), (_ && _), (corrupt s j); cbn; auto.
Qed.

Lemma corrupt_certificate_shows S s c : corrupt_certificate S s c ->
  threshold S c <= weight S c (fun i => member N.eq_dec i (fst (drew_first s c (past s)))).
Proof.
  intros (later & earlier & -> & enough & only). eapply N.le_trans; [apply enough |]. apply sum_le.
  intros i early. now apply member_in, drew_first_stays, drew_first_all.
Qed.

Definition luckyb (S : setup) (claims : list claim) (s : state) : bool :=
  (0 <? quorum S) && (0 <? weak_quorum S) &&
  forallb (fun c => negb (corrupt_certificateb S s c) && forallb (fun d => negb (rivalsb S s c d)) claims) claims.

Lemma only_shown_claims_win w c chosen nodes : 0 < sum (fun i => won w i c) chosen nodes -> In c (map fst w).
Proof.
  induction w as [| [d ?] w IH]; cbn; [rewrite sum_zero; lia |]. destruct claim_eq; auto.
Qed.

Lemma sampled_lucky p nodes T W w inputs s :
  luckyb (sampled p nodes T W w inputs) (map fst w) s = true -> lucky (sampled p nodes T W w inputs) s.
Proof.
  set (S := sampled _ _ _ _ _ _). unfold luckyb. to_props. rewrite forallb_forall. intros [[T_above W_above] fine].
  assert (shown : forall c chosen, 0 < weight S c chosen -> In c (map fst w)) by (intros c chosen; apply only_shown_claims_win).
  assert (pair : forall c d, rival_quorums S s c d -> rivalsb S s c d = false).
  { intros c d [first second]%rival_quorums_show. specialize (fine c (shown c _ (N.lt_le_trans _ _ _ T_above first))). to_props.
    rewrite forallb_forall in fine. apply negb_true_iff, fine, (shown d _ (N.lt_le_trans _ _ _ T_above second)). }
  assert (alone : forall c, corrupt_certificate S s c -> 0 < threshold S c -> corrupt_certificateb S s c = false).
  { intros c enough%corrupt_certificate_shows above. specialize (fine c (shown c _ (N.lt_le_trans _ _ _ above enough))). to_props. tauto. }
  intros [r v u differ bad | r v k u differ ? bad | r v bad | r v bad | r v _ bad].
  1, 2: generalize (pair _ _ bad); apply not_false_iff_true; apply rival_quorums_show in bad as []; unfold rivalsb; to_props; now rewrite N.eqb_neq.
  all: refine (_ (alone _ bad _)); auto; apply corrupt_certificate_shows in bad; now apply not_false_iff_true, N.leb_le.
Qed.
