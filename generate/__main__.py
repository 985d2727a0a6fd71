from generate import FILES, ROOT

for name, make in FILES.items():
    (ROOT / name).write_text(make(), encoding="utf-8", newline="\n")
