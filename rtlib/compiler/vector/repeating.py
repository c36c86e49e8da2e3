"""The loop of a flow, in LLVM IR: it repeats a routine until each orbit has finished.

Orbits need different numbers of turns. So only the first few columns of `state` move, and one that
has finished changes places with one that waits. In plain Python it would be:

    while any(running[:NARROW]) or some column waits:
        if a moving column has finished, and some column waits:
            swap the two
        else:
            state[:changed_rows, :NARROW] = code(state[:, :NARROW])
    undo the swaps, the last one first

A column is running while its first row is positive.
"""

from .layout import NARROW, ROW

SMALLER = "declare i64 @llvm.smin.i64(i64, i64)"
REPEAT = f"""
declare i64 @llvm.cttz.i64(i64, i1)

define internal void @swap(ptr %state, i64 %rows, i64 %one, i64 %other) nounwind {{
begin:
  br label %each
each:
  %row = phi i64 [0, %begin], [%next_row, %each]
  %here = getelementptr [{ROW} x double], ptr %state, i64 %row, i64 %one
  %there = getelementptr [{ROW} x double], ptr %state, i64 %row, i64 %other
  %first = load i64, ptr %here
  %second = load i64, ptr %there
  store i64 %second, ptr %here
  store i64 %first, ptr %there
  %next_row = add i64 %row, 1
  %more_rows = icmp slt i64 %next_row, %rows
  br i1 %more_rows, label %each, label %end
end:
  ret void
}}

define internal void @repeat(ptr %code, ptr %settings, ptr %state, ptr %spare, i64 %changed_rows,
                             i64 %rows, i64 %lanes) noinline nounwind {{
begin:
  %partners = alloca i64, i64 {ROW}
  %count = call i64 @llvm.smin.i64(i64 %lanes, i64 {NARROW})
  %one_beyond = shl i64 1, %count
  %in_use = sub i64 %one_beyond, 1
  br label %test
test:
  %waiting = phi i64 [%count, %begin], [%next_waiting, %replace], [%waiting, %copy]
  %first_row = load <{NARROW} x double>, ptr %state, align 8
  %flags = fcmp ogt <{NARROW} x double> %first_row, zeroinitializer
  %packed = bitcast <{NARROW} x i1> %flags to i{NARROW}
  %widened = zext i{NARROW} %packed to i64
  %running = and i64 %widened, %in_use
  %finished = xor i64 %running, %in_use
  %any_finished = icmp ne i64 %finished, 0
  %any_waiting = icmp slt i64 %waiting, %lanes
  %can_replace = and i1 %any_finished, %any_waiting
  br i1 %can_replace, label %replace, label %go_on
replace:
  %column = call i64 @llvm.cttz.i64(i64 %finished, i1 true)
  call void @swap(ptr %state, i64 %rows, i64 %column, i64 %waiting)
  %note = getelementptr i64, ptr %partners, i64 %waiting
  store i64 %column, ptr %note
  %next_waiting = add i64 %waiting, 1
  br label %test
go_on:
  %any_running = icmp ne i64 %running, 0
  br i1 %any_running, label %turn, label %restore
turn:
  call void %code(ptr %state, ptr %spare, ptr %settings, i64 %count)
  br label %copy
copy:
  %row = phi i64 [0, %turn], [%next_row, %copy]
  %source = getelementptr [{ROW} x double], ptr %spare, i64 %row
  %target = getelementptr [{ROW} x double], ptr %state, i64 %row
  %values = load <{NARROW} x double>, ptr %source, align 8
  store <{NARROW} x double> %values, ptr %target, align 8
  %next_row = add i64 %row, 1
  %more_rows = icmp slt i64 %next_row, %changed_rows
  br i1 %more_rows, label %copy, label %test
restore:
  %restored = phi i64 [%lanes, %go_on], [%latest, %undo]
  %any_swapped = icmp sgt i64 %restored, %count
  br i1 %any_swapped, label %undo, label %end
undo:
  %latest = sub i64 %restored, 1
  %its_note = getelementptr i64, ptr %partners, i64 %latest
  %partner = load i64, ptr %its_note
  call void @swap(ptr %state, i64 %rows, i64 %partner, i64 %latest)
  br label %restore
end:
  ret void
}}"""
