import pytest

GOOD = 'model = "chloride"\n'
DATA = GOOD + '[[data]]\nkind = "chloride_profile"\nfile = "cores.csv"\n'
CORES = "core,age (yr),depth (mm),chloride (kg/m3)\nA,10,5,4\nA,10,20,1\n"


@pytest.mark.parametrize(
    ("study", "cores", "expected"),
    [
        ('model = "chlorid"', CORES, ["study.toml", "Did you mean 'chloride'"]),
        ("seed = 1", CORES, ["'model' is missing"]),
        (GOOD + "sead = 1", CORES, ["unknown key 'sead'", "'seed'"]),
        (GOOD + "seed = -1", CORES, ["'seed' is -1"]),
        (GOOD + "[parameters]\ndesign_cover = 7 cm", CORES, ["line 3", "quotes"]),
        (GOOD + '[parameters]\ndesign_covr = "7 cm"', CORES, ["design_covr", "'design_cover'"]),
        (GOOD + '[parameters]\ndesign_cover = "7 kg"', CORES, ["design_cover", "mm"]),
        (GOOD + "[parameters]\ndesign_cover = \"__import__('os').getcwd()\"", CORES, ["not a number"]),
        (GOOD + "[parameters]\nself = 1", CORES, ["unknown parameter 'self'"]),
        (GOOD + '[parameters]\npreset = "paper"', CORES, ["top of the file"]),
        (GOOD + "[sampler]\ndraws = 1000000000", CORES, ["sampler.draws", "100000"]),
        (GOOD + "[inspection]\nsize = [3]", CORES, ["inspection.size", "'sizes'"]),
        (GOOD + '[[sensitivity.sweep]]\nparameter = "difusion"\nspread = [2]', CORES, ["'diffusion'"]),
        (GOOD + '[[sensitivity.sweep]]\nparameter = "age"\nspread = [2]', CORES, ["not a distribution"]),
        (GOOD + '[sensitivity.alternatives.wet]\nsurface = "1 kg/m^3"', CORES, ["'wet'", "surface_"]),
        (DATA.replace("[[data]]", "[data]"), CORES, ["[[data]]"]),
        (DATA + "colums = {}", CORES, ["data[1].colums", "'columns'"]),
        (DATA.replace("cores.csv", "core.csv"), CORES, ["core.csv does not exist", "cores.csv"]),
        (DATA.replace("chloride_profile", "carbonation_depth"), CORES, ["takes no data of kind"]),
        (DATA + DATA.removeprefix(GOOD), CORES, ["[[data]] 2", "twice"]),
        (DATA, CORES.replace("depth (mm)", "x"), ["cores.csv", "depth"]),
        (DATA, CORES.replace("(mm)", ""), ["cores.csv", "units"]),
        (DATA, CORES.replace("20,1", "-20,1"), ["cores.csv", "row 3", "-20"]),
        (DATA, CORES.replace(",5,", ",0.5,").replace(",20,", ",2,"), ["surface zone", "units"]),
    ],
)
def test_bad_input_exits_2_with_the_place_and_the_cure(kaburi, tmp_path, study, cores, expected):
    (tmp_path / "study.toml").write_text(study)
    (tmp_path / "cores.csv").write_text(cores)
    status, _, message = kaburi("run", tmp_path / "study.toml", "--out", tmp_path / "out")
    assert status == 2 and all(part in message for part in expected), message
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["run", "{tmp}/none.toml"], "does not exist"),
        (["run", "{tmp}"], "is a folder"),
        (["run"], "STUDY"),
        (["new", "chlorine", "{tmp}/new"], "'chloride'"),
        (["new", "chloride", "{tmp}"], "would be overwritten"),
        (["new", "chloride", "{tmp}/study.toml/inside"], "can't write"),
        (["read", "{tmp}/study.toml", "--kind", "profile"], "unknown kind"),
        (["read", "{tmp}/study.toml", "--kind", "cover", "--units", "mm"], "NAME=VALUE"),
        (["report", "{tmp}/study.toml"], "not a results file"),
        (["reproduce", "nothing"], "unknown model"),
    ],
)
def test_bad_commands_exit_2(kaburi, tmp_path, arguments, expected):
    (tmp_path / "study.toml").write_text(GOOD)
    status, out, message = kaburi(*(argument.format(tmp=tmp_path) for argument in arguments))
    assert status == 2 and expected in out + message
    assert (tmp_path / "study.toml").read_text() == GOOD


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp932"])
def test_a_study_saved_by_a_windows_editor_opens(tmp_path, encoding):
    from kaburi.studies.files.reading import read_study

    text = '# 東京湾の桟橋の調査です\r\ntitle = "第一号橋"\r\nmodel = "chloride"\r\n'
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    assert read_study(tmp_path / "study.toml").title == "第一号橋"


def test_a_header_that_names_another_kind_of_unit_yields_to_the_unit_given(kaburi, tmp_path):
    (tmp_path / "a.csv").write_text("days\n3\n")
    arguments = ("read", tmp_path / "a.csv", "--kind", "cover", "--columns", "cover=days")
    assert kaburi(*arguments)[0] == 2
    (tmp_path / "b.csv").write_text("cover\n3\n")
    assert '--units "cover=mm"' in kaburi("read", tmp_path / "b.csv", "--kind", "cover")[2]
    assert kaburi(*arguments, "--units", "cover=cm")[:2] == (0, "cover (mm)\n30\n")


def test_corrosion_units_are_read_in_any_letter_case(kaburi, tmp_path):
    (tmp_path / "a.csv").write_text("AGE (YR),CURRENT (UA/CM2)\n25,0.12\n")
    found = kaburi("read", tmp_path / "a.csv", "--kind", "corrosion_rate")
    assert found[:2] == (0, "age (yr),current (uA/cm^2)\n25,0.12\n")
