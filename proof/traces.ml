(* Reads traces, and gives each to the checker that Checker.v proves sound. Nothing here is
   proved. docs/design/proof.md has the format. *)
open Checker

exception Malformed of string

let malformed format = Printf.ksprintf (fun why -> raise (Malformed why)) format
let longest_line = 1 lsl 20
let most_lines = 1_000_000

let quoted word = Printf.sprintf "%S" (String.sub word 0 (min 40 (String.length word)))

let number word =
  let rec positive n =
    if n = 1L then XH
    else
      let rest = positive (Int64.shift_right_logical n 1) in
      if Int64.logand n 1L = 1L then XI rest else XO rest
  in
  match Int64.of_string_opt ("0u" ^ word) with
  | Some n when String.for_all (fun c -> '0' <= c && c <= '9') word -> if n = 0L then N0 else Npos (positive n)
  | _ -> malformed "%s is not a number below 2^64" (quoted word)

let numbers words = List.rev_map number words

(* It returns the words that follow the claim too. *)
let claim = function
  | "status" :: r :: rest -> (Status (number r), rest)
  | "input" :: r :: v :: rest -> (Input (number r, number v), rest)
  | "propose" :: r :: v :: rest -> (Propose (number r, number v), rest)
  | "vote" :: r :: v :: rest -> (Vote (number r, number v), rest)
  | "commit" :: r :: v :: rest -> (Commit (number r, number v), rest)
  | "terminate" :: v :: rest -> (Terminate (number v), rest)
  | _ -> malformed "a claim is status R, terminate V, or input, propose, vote or commit with R V"

let flag = function "true" -> true | "false" -> false | _ -> malformed "true or false is expected"

let event = function
  | "receive" :: words ->
      let c, senders = claim words in
      Receive (c, numbers senders)
  | [ "check"; v ] -> Check (number v)
  | [ "enter"; r ] -> Enter (number r)
  | "attempt" :: words -> (
      match claim words with c, [] -> Attempt c | _ -> malformed "words follow the claim")
  | [ "decide"; v ] -> Decide (number v)
  | "restart" :: r :: voted :: committed :: words ->
      let lock =
        match words with
        | [] -> None
        | [ l; v ] -> Some (number l, number v)
        | _ -> malformed "a lock is an iteration and a value"
      in
      Restart { current = number r; lock; voted = flag voted; committed = flag committed }
  | [ "corrupt" ] -> Corrupt
  | words ->
      malformed "%s is no event: use receive CLAIM SENDER..., check V, enter R, attempt CLAIM, decide V, restart or corrupt"
        (quoted (String.concat " " words))

(* The lists have the latest first. *)
type instance = {
  protocol : protocol;
  everyone : bool;
  thresholds : n * n;
  stakes : (node, n) Hashtbl.t;
  wins : (claim, (node * n) list) Hashtbl.t;
  mutable given : (node * value) list;
  mutable events : (node * event) list;
  mutable lines : (int * string) list; (* of the events *)
}

let begin_instance protocol committee quorum weak_quorum =
  {
    protocol = (match protocol with "psync" -> Psync | "chain" -> Chain | _ -> malformed "psync or chain is expected");
    everyone = (match committee with "everyone" -> true | "sampled" -> false | _ -> malformed "everyone or sampled is expected");
    thresholds = (number quorum, number weak_quorum);
    stakes = Hashtbl.create 16; wins = Hashtbl.create 16; given = []; events = []; lines = [];
  }

let add t line = function
  | [ "validator"; i; stake ] ->
      if Hashtbl.mem t.stakes (number i) then malformed "the validator is listed twice";
      Hashtbl.add t.stakes (number i) (number stake)
  | [ "given"; i; v ] -> t.given <- (number i, number v) :: t.given
  | "win" :: words -> (
      match claim words with
      | c, [ i; seats ] ->
          let others = Option.value (Hashtbl.find_opt t.wins c) ~default:[] in
          if List.mem_assoc (number i) others then malformed "the draw is listed twice";
          Hashtbl.replace t.wins c ((number i, number seats) :: others)
      | _ -> malformed "a node and its seats are expected")
  | "instance" :: _ -> malformed "the instance before has no end"
  | ("validator" | "given") as word :: _ -> malformed "%s takes a node and one number" word
  | word :: _ when word.[0] > '9' -> malformed "a line begins with validator, given, win, end or a node, and not %s" (quoted word)
  | i :: words ->
      t.events <- (number i, event words) :: t.events;
      t.lines <- line :: t.lines
  | [] -> ()

type outcome = Lucky | Unlucky | Rejected of string

let judge t =
  let nodes = List.of_seq (Hashtbl.to_seq_keys t.stakes) in
  let stake = get (table_of (List.of_seq (Hashtbl.to_seq t.stakes))) in
  let wins = Hashtbl.fold (fun c by_node rest -> (c, table_of by_node) :: rest) t.wins [] in
  let setup =
    if t.everyone then unsampled t.protocol nodes stake wins t.given
    else sampled t.protocol nodes (fst t.thresholds) (snd t.thresholds) wins t.given
  in
  if (setup.quorum, setup.weak_quorum) <> t.thresholds then Rejected "its quorums are not those of its stakes"
  else
    match check setup (List.rev t.events) with
    | Refused rest ->
        let at, text = List.nth t.lines (List.length rest - 1) in
        Rejected (Printf.sprintf "no rule allows line %d: %s" at (String.escaped text))
    | Accepted last ->
        let lucky = if t.everyone then under_a_thirdb setup stake last else luckyb setup (List.map fst wins) last in
        if lucky then Lucky else Unlucky

(* Unlike input_line, it stops at the limit. It skips a byte-order mark, and the zeros that
   make ASCII into UTF-16. *)
let next_line input =
  let line = Buffer.create 80 and began = pos_in input in
  let rec read () =
    if pos_in input - began > longest_line then malformed "the line is over %d bytes" longest_line;
    match input_char input with
    | '\n' -> Some (Buffer.contents line)
    | '\000' -> read ()
    | '\xef' | '\xbb' | '\xbf' | '\xfe' | '\xff' when pos_in input <= 3 -> read ()
    | c ->
        Buffer.add_char line (if c = '\t' || c = '\r' then ' ' else c);
        read ()
    | exception End_of_file -> if Buffer.length line = 0 then None else Some (Buffer.contents line)
  in
  read ()

let lucky = ref 0 and unlucky = ref 0 and rejected = ref 0 and events = ref 0

let words_of text =
  if String.starts_with ~prefix:"#" (String.trim text) then [] else List.filter (( <> ) "") (String.split_on_char ' ' text)

let read_file path =
  let input = open_in_bin path and at = ref 0 and instances = ref 0 in
  let finish began t =
    incr instances;
    events := !events + List.length t.events;
    match judge t with
    | Lucky -> incr lucky
    | Unlucky -> incr unlucky
    | Rejected why ->
        incr rejected;
        Printf.printf "%s: the instance at line %d is rejected: %s\n" path began why
  in
  let rec read under_way =
    incr at;
    match (Option.map (fun text -> (text, words_of text)) (next_line input), under_way) with
    | None, None -> if !instances = 0 then malformed "there is no instance"
    | None, Some _ -> malformed "the instance has no end"
    | Some (_, []), _ -> read under_way
    | Some (_, [ "instance"; p; committee; q; w ]), None -> read (Some (!at, begin_instance p committee q w))
    | Some _, None -> malformed "an instance begins with: instance psync|chain everyone|sampled QUORUM WEAK_QUORUM"
    | Some (_, [ "end" ]), Some (began, t) -> finish began t; read None
    | Some (text, words), Some (began, t) ->
        if !at - began > most_lines then malformed "the instance is over %d lines" most_lines;
        add t (!at, text) words;
        read under_way
  in
  (try read None with
   | Malformed why -> malformed "%s:%d: %s" path !at why
   | Sys_error why -> malformed "%s: %s" path why
   | Stack_overflow -> malformed "%s:%d: the instance is too large for the stack: raise ulimit -s" path !at);
  close_in input

let () =
  try
    let paths = List.tl (Array.to_list Sys.argv) in
    if paths = [] || List.mem "--help" paths then malformed "usage: traces FILE...";
    List.iter read_file paths;
    Printf.printf "%d instances accepted, of which %d are outside the theorems' assumptions; %d rejected; %d events\n"
      (!lucky + !unlucky) !unlucky !rejected !events;
    exit (if !rejected > 0 then 1 else 0)
  with Malformed why | Sys_error why ->
    prerr_endline ("traces: " ^ why);
    exit 2
