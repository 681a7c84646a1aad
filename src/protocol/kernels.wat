;; The loops that touch every byte, 16 bytes at a time. Each does only the easy stretches and says where it
;; stopped; the TypeScript that calls it does the rest, and all of the work where there is no WebAssembly.
;; Addresses are offsets into the memory of arena.ts. scripts/compile-wasm.mjs compiles this file.
(module
  (import "arena" "memory" (memory 0))

  ;; Advances $at by 64 bytes at a time, until it is past $last or they hold an LF with a CR two bytes on,
  ;; as a terminator does. Reads 66 bytes from $at.
  (func (export "skipClear") (param $at i32) (param $last i32) (result i32)
    (local $lf v128) (local $cr v128)
    (local.set $lf (i8x16.splat (i32.const 0x0a)))
    (local.set $cr (i8x16.splat (i32.const 0x0d)))
    (block $stop
      (loop $next
        (br_if $stop (i32.gt_u (local.get $at) (local.get $last)))
        (v128.and (i8x16.eq (v128.load offset=0 (local.get $at)) (local.get $lf))
                  (i8x16.eq (v128.load offset=2 (local.get $at)) (local.get $cr)))
        (v128.and (i8x16.eq (v128.load offset=16 (local.get $at)) (local.get $lf))
                  (i8x16.eq (v128.load offset=18 (local.get $at)) (local.get $cr)))
        v128.or
        (v128.and (i8x16.eq (v128.load offset=32 (local.get $at)) (local.get $lf))
                  (i8x16.eq (v128.load offset=34 (local.get $at)) (local.get $cr)))
        v128.or
        (v128.and (i8x16.eq (v128.load offset=48 (local.get $at)) (local.get $lf))
                  (i8x16.eq (v128.load offset=50 (local.get $at)) (local.get $cr)))
        v128.or
        (br_if $stop (v128.any_true))
        (local.set $at (i32.add (local.get $at) (i32.const 64)))
        (br $next)))
    (local.get $at))

  ;; Decodes dot-stuffed yEnc data to $out, and returns how far it got in both. $at is the address of the byte
  ;; before the next 16. It stops when $at is past $last, or where "=" is followed by what encoders do not
  ;; escape: "y", "=" or a line end. $letters and $table are filled by yenc-data.ts.
  (func (export "decodeYenc")
    (param $at i32) (param $last i32) (param $out i32) (param $letters i32) (param $table i32) (result i32 i32)
    (local $equals v128) (local $lf v128) (local $cr v128) (local $dot v128) (local $y v128)
    (local $64 v128) (local $42 v128)
    (local $before v128) (local $bytes v128) (local $escaped v128) (local $dropped v128) (local $kept i32)
    ;; Loaded, because V8 would build a constant anew in every round.
    (local.set $equals (v128.load8_splat offset=0 (local.get $letters)))
    (local.set $lf (v128.load8_splat offset=1 (local.get $letters)))
    (local.set $cr (v128.load8_splat offset=2 (local.get $letters)))
    (local.set $dot (v128.load8_splat offset=3 (local.get $letters)))
    (local.set $y (v128.load8_splat offset=4 (local.get $letters)))
    (local.set $64 (v128.load8_splat offset=5 (local.get $letters)))
    (local.set $42 (v128.load8_splat offset=6 (local.get $letters)))
    (block $stop
      (loop $next
        (br_if $stop (i32.gt_u (local.get $at) (local.get $last)))
        (local.set $before (v128.load offset=0 (local.get $at)))
        (local.set $bytes (v128.load offset=1 (local.get $at)))
        (local.set $escaped (i8x16.eq (local.get $before) (local.get $equals)))

        ;; No data: "=", CR, LF, and a dot at the start of a line.
        (local.set $dropped
          (v128.or
            (v128.or (i8x16.eq (local.get $bytes) (local.get $equals))
                     (v128.and (i8x16.eq (local.get $before) (local.get $lf))
                               (i8x16.eq (local.get $bytes) (local.get $dot))))
            (v128.or (i8x16.eq (local.get $bytes) (local.get $cr))
                     (i8x16.eq (local.get $bytes) (local.get $lf)))))
        (br_if $stop (i8x16.bitmask
          (v128.and (local.get $escaped)
                    (v128.or (local.get $dropped) (i8x16.eq (local.get $bytes) (local.get $y))))))

        ;; Every byte is 42 too high, and an escaped one another 64. A shuffle from the table closes the gaps,
        ;; so there is no branch to mispredict.
        (local.set $kept (i32.xor (i8x16.bitmask (local.get $dropped)) (i32.const 0xffff)))
        (v128.store (local.get $out)
          (i8x16.swizzle
            (i8x16.sub (i8x16.sub (local.get $bytes) (local.get $42))
                       (v128.and (local.get $escaped) (local.get $64)))
            (v128.load (i32.add (local.get $table) (i32.shl (local.get $kept) (i32.const 4))))))
        (local.set $out (i32.add (local.get $out) (i32.popcnt (local.get $kept))))

        (local.set $at (i32.add (local.get $at) (i32.const 16)))
        (br $next)))
    (local.get $at)
    (local.get $out))

  ;; XORs into each 16 bytes from $at to $end the four that lie 0, 89, 117 and 155 times 16 bytes past $from,
  ;; which advances in step. See crc.ts.
  (func (export "foldCrc") (param $at i32) (param $end i32) (param $from i32)
    (block $stop
      (loop $next
        (br_if $stop (i32.ge_u (local.get $at) (local.get $end)))
        (v128.store (local.get $at)
          (v128.xor
            (v128.xor (v128.load (local.get $at)) (v128.load offset=0 (local.get $from)))
            (v128.xor
              (v128.xor (v128.load offset=1424 (local.get $from)) (v128.load offset=1872 (local.get $from)))
              (v128.load offset=2480 (local.get $from)))))
        (local.set $at (i32.add (local.get $at) (i32.const 16)))
        (local.set $from (i32.add (local.get $from) (i32.const 16)))
        (br $next)))))
