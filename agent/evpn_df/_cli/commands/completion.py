"""`evpn-df completion`."""

from typing import Annotated, Literal

import typer

# All three ask in the way that Typer made for fish, which takes the line as typed and answers with plain lines.
# Its script for bash would break an ESI or HOST:PORT at each colon, and that for zsh evaluates the answer.
_ASK = "env _EVPN_DF_COMPLETE=complete_fish _TYPER_COMPLETE_FISH_ACTION=get-args _TYPER_COMPLETE_ARGS="
_SCRIPTS = {
    "bash": rf"""_evpn_df() {{
    local line=${{COMP_LINE:0:COMP_POINT}} offer rest
    local word=${{line##*[[:space:]=]}}
    local kept=${{word%"${{word##*:}}"}}
    [[ $COMP_WORDBREAKS == *:* ]] || kept=
    COMPREPLY=()
    while IFS=$'\t' read -r offer rest; do
        [[ $offer ]] && COMPREPLY+=("${{offer#"$kept"}}")
    done < <({_ASK}"$line" evpn-df 2>/dev/null)
}}
complete -o default -F _evpn_df evpn-df""",
    "zsh": rf"""_evpn_df() {{
    local -a offers=(${{(f)"$({_ASK}"${{words[1,CURRENT]}}" evpn-df 2>/dev/null)"}})
    compset -P '--*='
    compadd -- ${{offers%%$'\t'*}} || _files
}}
compdef _evpn_df evpn-df""",
    "fish": f"complete --command evpn-df --arguments '({_ASK}(commandline -cp) evpn-df 2>/dev/null)'",
}


def completion(
    shell: Annotated[
        Literal["bash", "zsh", "fish"], typer.Argument(metavar="bash|zsh|fish", help="Your shell.")
    ],
) -> None:
    """Print a script that completes commands, options, and the names of PEs and segments.

    Load it with: source <(evpn-df completion bash)
    """
    print(_SCRIPTS[shell])
