# Runs to the breakpoint, then prints each instruction until that function returns.
set language c
run
up-silently
set $caller = $pc
down-silently
while $pc != $caller
    x/i $pc
    stepi
end
