import matplotlib.pyplot as plt
import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::gpcsd_client.GpcsdWarning")


def test_depth_by_time_is_in_order_of_depth_on_a_scale_centred_on_zero(client, lfp, tmp_path):
    order = np.random.default_rng(0).permutation(24)
    layers = [{"name": "L2/3", "from_um": 0, "to_um": 750}, {"name": "$L4^$", "from_um": 750, "to_um": 1250}]
    where = {"positions_um": 100 * order, "layers": layers}
    recording = client.upload(lfp[:, order], axes="trial,channel,time", sampling_rate_hz=1000, **where)
    prediction = recording.predict(method="icsd")
    figure = prediction.plot("csd", trial=2)
    figure.savefig(tmp_path / "csd.png")
    axes, expected = figure.axes[0], prediction["csd"].values[2, np.argsort(order)]
    np.testing.assert_array_equal(axes.collections[0].get_array(), expected)
    assert axes.collections[0].get_clim() == (-np.abs(expected).max(), np.abs(expected).max())
    assert [line.get_ydata()[0] for line in axes.lines] == [750, 1250] and axes.texts[0].get_text() == "L2/3"
    assert "radius of 250 µm" in axes.texts[-1].get_text()
    with pytest.raises(ValueError, match="4 trials"):
        prediction.plot("csd")


def test_shanks_are_drawn_as_a_plane_and_never_averaged(client):
    probe_id = client.probe([(300 * shank, 100 * row) for shank in range(3) for row in range(6)])
    recording, _ = client.simulate(template="laminar_response", probe_id=probe_id, trials=1)
    prediction = recording.predict(method="kcsd", settings={"width_um": 100})
    with pytest.raises(ValueError, match="give time_ms"):
        prediction.plot()
    drawn = prediction.plot(time_ms=25.2).axes[0].collections[0].get_array()
    np.testing.assert_array_equal(drawn, prediction["evoked_csd"].sel(time_ms=25))


def test_the_servers_figure_is_saved_in_the_format_of_the_name(simulated, tmp_path):
    prediction = simulated[0].predict(method="icsd")
    for name, start in [("a.png", b"\x89PNG"), ("a.svg", b"<"), ("a.pdf", b"%PDF")]:
        prediction.save_figure(tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)


def test_xarray_plots_by_depth_and_time_whatever_the_order_of_the_contacts(client, lfp):
    order = np.random.default_rng(0).permutation(24)
    positions_um = np.column_stack([32 * (order % 2), 40 * (order // 2)])
    recording = client.upload(
        lfp[:, order], axes="trial,channel,time", sampling_rate_hz=1000, positions_um=positions_um
    )
    rows = lfp[0].reshape(12, 2, 40).mean(axis=1)
    for draw in [lambda plot: plot(), lambda plot: plot(x="time_ms", y="depth_um"), lambda plot: plot.imshow()]:
        plt.close("all")
        shown = draw((2 * recording.lfp()).isel(trial=0).plot)
        assert (shown.axes.get_xlabel(), shown.axes.get_ylabel()) == ("time_ms", "depth_um")
        np.testing.assert_allclose(shown.get_array(), 2 * rows, atol=1e-9)
    assert recording.lfp().plot(col="trial").axs.shape == (1, 4)
    plt.close("all")
    assert len(recording.lfp(trial=0, time=0).plot.scatter(x="x_um", y="depth_um").get_offsets()) == 24


def test_an_oblique_track_is_measured_along_itself_and_faces_as_its_recording_says(client, lfp):
    positions_um = np.outer(100 * np.arange(24), [0.8, 0.6])
    recording = client.upload(lfp, axes="trial,channel,time", sampling_rate_hz=1000, positions_um=positions_um)
    prediction = recording.predict(method="icsd")
    assert prediction.plot().axes[0].get_ylim() == pytest.approx((-50, 2350))
    recording.describe(depth_axis="down")
    assert prediction.plot().axes[0].get_ylim() == pytest.approx((2350, -50))
