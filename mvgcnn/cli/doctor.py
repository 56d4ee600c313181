import sys

from mvgcnn.core import collect_messages


def doctor() -> None:
    """List versions and devices, and check each device's results. Paste this into a bug report."""
    from mvgcnn.doctor import describe_machine, home_fault, without_user_name

    def show(line: str) -> None:
        print(without_user_name(line).rstrip(), flush=True)

    for title, text in describe_machine():
        show(f"{title:<19}{text}")
    from mvgcnn.doctor import run_checks

    fault = home_fault()
    faults = [fault] if fault else []
    show(f"\n{'Check':<19}{'Device':<8}{'Per epoch':>10}  Result")
    with collect_messages() as messages:
        for check in run_checks():
            time = f"{check.epoch_s * 1e3:.3f} ms" if check.epoch_s else ""
            verdict = "ok" if check.is_right else "FAILED"
            show(f"{check.name:<19}{check.device:<8}{time:>10}  {verdict}: {check.finding}")
            if not check.is_right:
                faults.append(f"{check.name} on {check.device}")
    show("")
    for message in messages.notices:  # again, so that they are in a file that the output is sent to
        show(f"Note: {message}")
    show(f"Failed: {'; '.join(faults)}" if faults else "All checks passed.")
    if faults:
        sys.exit(1)
